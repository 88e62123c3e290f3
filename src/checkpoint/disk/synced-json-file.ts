import { readFile } from 'node:fs/promises';
import type { Adapter } from 'lowdb';
import { systemCode } from '../../errors.js';
import type { Json } from '../../json.js';
import { parseSealed, seal } from '../envelope.js';
import { replaceFile } from './durable-file.js';

/** A lowdb adapter that, unlike lowdb's own, syncs the file and its directory, and keeps a checksum. */
export class SyncedJsonFile implements Adapter<Json> {
  /** `assertHeld` is asked last before a write takes effect, since the process may have been paused during the sync. */
  constructor(
    readonly path: string,
    readonly assertHeld?: () => Promise<void> | undefined,
  ) {}

  async read(): Promise<Json> {
    const bytes = await readFile(this.path).catch((error) => {
      if (systemCode(error) !== 'ENOENT') throw error;
    });
    return bytes ? parseSealed(this.path, bytes) : null;
  }

  write(data: Json): Promise<void> {
    return replaceFile(this.path, seal(data), this.assertHeld);
  }
}
