import { MillraceError, messageOf, systemCode } from '../../errors.js';
import { isProgrammingError } from '../../faults.js';
import type { CheckpointStore, OpenCheckpoint } from '../checkpoint-store.js';
import { DirectoryLock } from './directory-lock.js';
import { diskStateFiles } from './disk-state-files.js';
import { makeDirectory } from './durable-file.js';
import { LoggedDocument } from './logged-document.js';

/** Gives the file system's errors the code CHECKPOINT_FAILED. */
function onDisk<T>(directory: string, work: () => Promise<T>): Promise<T> {
  return work().catch((cause) => {
    // Node's own errors have a code, even those that are TypeErrors.
    if (cause instanceof MillraceError || (isProgrammingError(cause) && !systemCode(cause))) throw cause;
    const message = `Cannot use the checkpoint ${directory}: ${messageOf(cause)}. It must be a writable directory with free space.`;
    throw new MillraceError('CHECKPOINT_FAILED', message, { cause });
  });
}

/** Without a lock, it is only for reading. */
async function openIn(directory: string, lock?: DirectoryLock, lockId?: string): Promise<OpenCheckpoint> {
  const assertHeld = () => lock?.assertHeld();
  const document = new LoggedDocument(directory, lock);
  const stateFiles = diskStateFiles(directory, (work) =>
    onDisk(directory, async () => {
      await assertHeld();
      return work();
    }),
  );
  return {
    location: directory,
    stateFiles,
    document: await document.read(),
    lockId,
    assertHeld,
    isIncremental: true,
    save: (next) => onDisk(directory, () => document.save(next)),
    async close() {
      await document.close();
      await stateFiles.close();
      await lock?.release();
    },
  };
}

/** `directory` is absolute. */
export function diskStore(directory: string): CheckpointStore {
  return {
    peek: () => onDisk(directory, () => openIn(directory)),
    open: () =>
      onDisk(directory, async () => {
        await makeDirectory(directory);
        const lock = new DirectoryLock(directory);
        const lockId = await lock.acquire();
        return openIn(directory, lock, lockId).catch(async (error) => {
          await lock.release();
          throw error;
        });
      }),
  };
}
