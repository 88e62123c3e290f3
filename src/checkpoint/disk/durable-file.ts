import { close, constants, fdatasync, fsync, ftruncate, open, write } from 'node:fs';
import { access, mkdir, rename } from 'node:fs/promises';
import { dirname } from 'node:path';

// Every call goes to the thread pool, since on a network disk even opening a file can take seconds.

const called = <T = void>(call: (done: (error: Error | null, result?: T) => void) => void) =>
  new Promise<T>((resolve, reject) =>
    call((error, result) => (error ? reject(error) : resolve(result as T))),
  );

function writeAll(file: number, bytes: Uint8Array): Promise<void> {
  return called((done) => {
    const writeFrom = (at: number) => {
      if (at >= bytes.length) return done(null);
      write(file, bytes, at, bytes.length - at, null, (error, count) =>
        error ? done(error) : writeFrom(at + count),
      );
    };
    writeFrom(0);
  });
}

/** Opens a file, writes `content` to it, and resolves once the file would survive a power cut. */
export async function writeDurably(
  path: string,
  flags: string,
  content: string | Uint8Array = '',
): Promise<void> {
  const file = await called<number>((done) => open(path, flags, done));
  try {
    await writeAll(file, typeof content === 'string' ? Buffer.from(content) : content);
    await called((done) => fsync(file, done));
  } finally {
    await called((done) => close(file, done));
  }
}

export const exists = (path: string) =>
  access(path).then(
    () => true,
    () => false,
  );

export async function syncDirectory(directory: string): Promise<void> {
  if (process.platform === 'win32') return; // It has no way to open a directory.
  await writeDurably(directory, 'r');
}

export async function makeDirectory(directory: string): Promise<void> {
  const first = await mkdir(directory, { recursive: true });
  if (first === undefined) return;
  for (let made = directory; made.length >= first.length; made = dirname(made))
    await syncDirectory(dirname(made));
}

/** After a crash at any point, the file is whole: either as it was, or as given. `confirm` may reject to leave it as it was. */
export async function replaceFile(
  path: string,
  content: string | Uint8Array,
  confirm?: () => Promise<void> | undefined,
): Promise<void> {
  const temporary = `${path}.tmp`;
  await writeDurably(temporary, 'w', content);
  await confirm?.();
  await rename(temporary, path);
  await syncDirectory(dirname(path));
}

/** On Linux this flag makes a write durable by itself, which saves a trip to the thread pool. On macOS it does not. */
const SYNCED_WRITES = process.platform === 'linux' ? constants.O_DSYNC : 0;

/** A file that stays open, so that a durable append takes one call. After a failure it must be closed. */
export class AppendFile {
  private constructor(
    readonly path: string,
    readonly descriptor: number,
    public size: number,
  ) {}

  /** Makes the file if it is missing, and drops all from `offset` on. */
  static async open(path: string, offset: number): Promise<AppendFile> {
    const flags = constants.O_WRONLY | constants.O_CREAT | constants.O_APPEND | SYNCED_WRITES;
    const file = new AppendFile(path, await called<number>((done) => open(path, flags, done)), offset);
    try {
      await called((done) => ftruncate(file.descriptor, offset, done));
      if (offset === 0) await syncDirectory(dirname(path));
      return file;
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** Resolves once the file would survive a power cut. */
  append(bytes: Uint8Array): Promise<void> {
    this.size += bytes.length;
    const written = writeAll(this.descriptor, bytes);
    if (SYNCED_WRITES && bytes.length > 0) return written;
    return written.then(() => called((done) => fdatasync(this.descriptor, done)));
  }

  /** It never rejects, since all that counts is durable already. */
  close(): Promise<void> {
    return called((done) => close(this.descriptor, done)).catch(() => {});
  }
}
