// A private PostgreSQL server, for the tests and the benchmark.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chownSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { onPath, unpackedPackage } from '../../dist/testing/find-server.js';
import { freePort } from '../../dist/testing/start-redis.js';

const NOBODY = 65_534;
export const PASSWORD = 'hunter2';

/** Debian keeps the server's programs off PATH, in a folder for each version. */
function debianPrograms(root) {
  const versions = join(root, 'usr/lib/postgresql');
  const folders = existsSync(versions)
    ? readdirSync(versions).map((name) => join(versions, name, 'bin'))
    : [];
  return folders.findLast((folder) => existsSync(join(folder, 'initdb')));
}

/** Takes the installed server. On Debian and Ubuntu, it otherwise unpacks the distribution's package without root. */
async function findPrograms() {
  const initdb = onPath('initdb');
  const installed = debianPrograms('/') ?? (initdb && dirname(realpathSync(initdb)));
  if (installed) return { folder: installed, env: process.env };
  if (!onPath('apt-get'))
    throw new Error('PostgreSQL is not installed. Install it, and put its initdb on PATH.');
  // The server refuses to run as root, and no other user can read root's cache.
  if (process.getuid() === 0)
    throw new Error('PostgreSQL is not installed. As root, run: apt-get install postgresql');
  const { root, env } = await unpackedPackage('postgresql');
  return { folder: debianPrograms(root), env };
}

export async function startPostgres() {
  const { folder, env } = await findPrograms();
  const home = mkdtempSync(join(tmpdir(), 'millrace-postgres-'));
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) chownSync(home, NOBODY, NOBODY);
  const [options, port] = [{ ...user, env, cwd: home }, await freePort()];
  writeFileSync(join(home, 'password'), PASSWORD);
  const setup = '-D data -U postgres -A scram-sha-256 --pwfile password -E UTF8 --no-locale --no-sync';
  await promisify(execFile)(join(folder, 'initdb'), setup.split(' '), options);

  let server;
  const halt = () => server.kill('SIGQUIT');
  function start() {
    server = spawn(
      join(folder, 'postgres'),
      ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', ''],
      options,
    );
    return new Promise((resolve, reject) => {
      let log = '';
      server.stderr.on('data', (text) => {
        log = log.slice(-2000) + text;
        if (log.includes('ready to accept connections')) resolve();
      });
      server.once('close', () => reject(new Error(`PostgreSQL did not start:\n${log}`)));
    });
  }
  /** Ends the server at once, so that its next start recovers as after a crash. */
  const crash = () => Promise.all([once(server, 'close'), halt()]);
  process.once('exit', halt);
  await start();
  return {
    url: `postgres://postgres:${PASSWORD}@127.0.0.1:${port}/postgres`,
    restart: () => crash().then(start),
    async stop() {
      process.off('exit', halt);
      await crash();
      rmSync(home, { recursive: true, force: true });
    },
  };
}
