import { open, readdir, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { systemCode } from '../../errors.js';
import type { StateFiles } from '../checkpoint-store.js';
import { AppendFile } from './durable-file.js';

/** `guarded` runs each operation, under the lock and with the checkpoint's errors. */
export function diskStateFiles(
  directory: string,
  guarded: <T>(work: () => Promise<T>) => Promise<T>,
): StateFiles & { close(): Promise<void> } {
  /** The state log that was last written. It stays open, since the next batch will append to it. */
  let kept: AppendFile | undefined;
  const keep = async (file?: AppendFile) => {
    const former = kept;
    kept = file;
    await former?.close();
  };
  return {
    close: () => keep(),
    write: (name, offset, bytes) =>
      guarded(async () => {
        const path = join(directory, name);
        const last = kept?.path === path ? kept : undefined;
        if (last) kept = undefined;
        if (last && last.size !== offset) await last.close();
        const file = last?.size === offset ? last : await AppendFile.open(path, offset);
        await file.append(bytes).catch(async (error) => {
          await file.close();
          throw error;
        });
        await (name.startsWith('state-') ? keep(file) : file.close());
      }),
    read: (name, offset, length) =>
      guarded(async () => {
        const file = await open(join(directory, name), 'r').catch((error) => {
          if (systemCode(error) !== 'ENOENT') throw error;
        });
        if (!file) return Buffer.alloc(0);
        const { buffer, bytesRead } = await file
          .read(Buffer.allocUnsafe(length), 0, length, offset)
          .finally(() => file.close());
        return buffer.subarray(0, bytesRead);
      }),

    retain: (names) =>
      guarded(async () => {
        const unused = (await readdir(directory)).filter(
          (name) => /^(state|history|results)-\d+\.log$/.test(name) && !names.includes(name),
        );
        if (kept && unused.includes(basename(kept.path))) await keep();
        for (const name of unused) await rm(join(directory, name), { force: true });
      }),
  };
}
