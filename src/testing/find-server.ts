import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, rename, rm, symlink } from 'node:fs/promises';
import { homedir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);

export interface ServerProgram {
  readonly path: string;
  readonly env?: NodeJS.ProcessEnv;
}

export function onPath(name: string): string | undefined {
  const directories = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  return directories.map((directory) => join(directory, name)).find((path) => existsSync(path));
}

export function installedServer(): ServerProgram | undefined {
  const path = onPath('redis-server') ?? onPath('valkey-server');
  return path === undefined ? undefined : { path };
}

export function cacheDirectory(): string {
  return join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'millrace');
}

/** Downloads a package and those that this system lacks for it, with private lists, so without root. */
async function unpackInto(
  target: string,
  wanted: string,
  finish?: (root: string) => Promise<void>,
): Promise<void> {
  await mkdir(dirname(target), { recursive: true });
  const work = await mkdtemp(`${target}-`);
  try {
    const [lists, cache, root] = [join(work, 'lists'), join(work, 'cache'), join(work, 'root')];
    await Promise.all(
      [join(lists, 'partial'), join(cache, 'archives', 'partial')].map((path) =>
        mkdir(path, { recursive: true }),
      ),
    );
    const settings = [`Dir::State::Lists=${lists}`, `Dir::Cache=${cache}`, 'Debug::NoLocking=1'].flatMap(
      (setting) => ['-o', setting],
    );
    const apt = (...args: string[]) =>
      run('apt-get', [...settings, ...args], { cwd: work, env: { ...process.env, LC_ALL: 'C' } });
    // One unreachable third-party repository fails the update, yet leaves the lists that we need.
    await apt('update').catch(() => {});
    const { stdout } = await apt('install', '--simulate', '--no-install-recommends', wanted);
    const missing = [...stdout.matchAll(/^Inst (\S+)/gm)].map(([, name]) => name as string);
    await apt('download', ...new Set([wanted, ...missing]));
    for (const name of await readdir(work))
      if (name.endsWith('.deb')) await run('dpkg-deb', ['-x', join(work, name), root]);
    await finish?.(root);
    await rename(root, target).catch((error) => {
      if (!existsSync(target)) throw error; // Otherwise another process was quicker.
    });
  } finally {
    await rm(work, { recursive: true, force: true });
  }
}

/** A package of Debian or Ubuntu, unpacked into the user's cache on first use. Its programs need `env` to run. */
export async function unpackedPackage(
  name: string,
  finish?: (root: string) => Promise<void>,
): Promise<{ root: string; env: NodeJS.ProcessEnv }> {
  const root = join(cacheDirectory(), `${name}-${process.arch}`);
  if (!existsSync(root)) await unpackInto(root, name, finish);
  const libraries: string[] = [];
  for (const base of [join(root, 'usr', 'lib'), join(root, 'lib')]) {
    for (const name of await readdir(base).catch(() => []))
      if (name.includes('-linux-')) libraries.push(join(base, name));
  }
  const LD_LIBRARY_PATH = [...libraries, process.env.LD_LIBRARY_PATH].filter(Boolean).join(delimiter);
  return { root, env: { ...process.env, LD_LIBRARY_PATH } };
}

/** The distribution's own Redis. */
export async function unpackedServer(): Promise<ServerProgram> {
  const server = join('usr', 'bin', 'redis-server');
  // The package has one program, which acts by the name that it is called by.
  const { root, env } = await unpackedPackage('redis-tools', (into) =>
    symlink('redis-check-rdb', join(into, server)),
  );
  return { path: join(root, server), env };
}

export function installCommand(): string {
  if (process.platform === 'darwin') return 'brew install redis';
  if (process.platform === 'win32') return 'winget install Docker.DockerDesktop';
  const commands = {
    dnf: 'dnf install valkey',
    pacman: 'pacman -S valkey',
    apk: 'apk add redis',
    zypper: 'zypper install redis',
    pkg: 'pkg install redis',
  };
  const found = Object.entries(commands).find(([manager]) => onPath(manager));
  return `sudo ${found?.[1] ?? 'apt-get install redis-server'}`;
}
