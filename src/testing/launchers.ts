import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { requireUnbundled } from '../unbundled.js';
import type { ServerProgram } from './find-server.js';

/** A server that can be halted and started again, with the same port and data directory. */
export interface Launched {
  halt(): Promise<void>;
  resume(): Promise<void>;
  remove(): Promise<void>;
}

export type Launcher = (port: number, args: readonly string[]) => Promise<Launched>;

export function processLauncher({ path, env }: ServerProgram): Launcher {
  return async (port, args) => {
    const directory = await mkdtemp(join(tmpdir(), 'millrace-redis-'));
    // A configuration file must come first.
    const files = args.filter((arg, i) => arg.endsWith('.conf') && !args[i - 1]?.startsWith('--'));
    const settings = args.filter((arg) => !files.includes(arg));
    let kill = () => {};
    let exited: Promise<unknown> = Promise.resolve();
    const cleanUp = () => {
      kill();
      rmSync(directory, { recursive: true, force: true });
    };
    const server: Launched = {
      async halt() {
        kill();
        await exited;
      },
      resume() {
        const child = spawn(
          path,
          [...files, '--port', `${port}`, '--bind', '127.0.0.1', '--dir', directory, ...settings],
          {
            env,
            stdio: ['ignore', 'pipe', 'pipe'],
          },
        );
        kill = () => void child.kill('SIGKILL');
        exited = once(child, 'close').catch((error) => error);
        return new Promise((resolve, reject) => {
          let log = '';
          const read = (text: Buffer) => {
            log = (log + text).slice(-2000);
            if (/ready to accept connections|sentinel id is/i.test(log)) resolve();
          };
          child.stdout.on('data', read);
          child.stderr.on('data', read);
          exited.then((how) => reject(new Error(`${path} did not start (${how}):\n${log}`)));
        });
      },
      async remove() {
        await server.halt();
        process.off('exit', cleanUp);
        cleanUp();
      },
    };
    process.on('exit', cleanUp);
    await server.resume().catch(async (error) => {
      await server.remove();
      throw error;
    });
    return server;
  };
}

/** Resolves to undefined unless Docker answers and testcontainers is installed. */
export async function containerLauncher(): Promise<Launcher | undefined> {
  try {
    await promisify(execFile)('docker', ['info'], { timeout: 10_000 });
    const { GenericContainer, Wait } = requireUnbundled<typeof import('testcontainers')>('testcontainers');
    return async (port, args) => {
      const container = await new GenericContainer('redis:7')
        .withCommand(['redis-server', ...args])
        .withExposedPorts({ container: 6379, host: port })
        .withWaitStrategy(Wait.forListeningPorts())
        .start();
      return {
        halt: async () => void (await promisify(execFile)('docker', ['kill', container.getId()])),
        resume: () => container.restart(),
        remove: async () => void (await container.stop()),
      };
    };
  } catch {
    return undefined;
  }
}
