import { fromUserCode } from '../faults.js';
import type { CheckpointStore, OpenCheckpoint, StateFiles } from './checkpoint-store.js';

async function calling<T>(location: string | undefined, call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw fromUserCode(
      error,
      location === undefined ? 'The checkpoint store' : `The checkpoint store ${location}`,
    );
  }
}

function usersFiles(location: string, files: StateFiles): StateFiles {
  return {
    write: (name, offset, bytes) => calling(location, () => files.write(name, offset, bytes)),
    read: (name, offset, length) => calling(location, () => files.read(name, offset, length)),
    retain: (names) => calling(location, () => files.retain(names)),
  };
}

/** The user's store may hand on what one of Millrace's own stores has opened, so the internal members are kept too. */
function usersContents(opened: Omit<OpenCheckpoint, 'save'>): Omit<OpenCheckpoint, 'save'> {
  const { location, document, lockId, stateFiles, isIncremental, fence } = opened;
  return {
    location,
    document,
    lockId,
    isIncremental,
    fence,
    stateFiles: stateFiles && usersFiles(location, stateFiles),
    assertHeld: opened.assertHeld?.bind(opened),
    close: () => calling(location, () => opened.close()),
  };
}

/** Wraps a store that the user wrote, so that whatever it throws becomes USER_CODE_FAILED. */
export function usersStore(store: CheckpointStore): CheckpointStore {
  const peek = store.peek?.bind(store);
  return {
    standby: store.standby,
    open: () =>
      calling(undefined, async () => {
        const opened = await store.open();
        return {
          ...usersContents(opened),
          save: (next) => calling(opened.location, () => opened.save(next)),
        };
      }),
    peek: peek && (() => calling(undefined, async () => usersContents(await peek()))),
  };
}
