import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod/v4';
import { invalidOption } from '../options/parse-options.js';
import { show } from '../show.js';
import type { CheckpointStore } from './checkpoint-store.js';
import { diskStore } from './disk/disk-store.js';
import { redisCheckpoint } from './redis/redis-store.js';
import { usersStore } from './users-store.js';

/** A directory, a `file:` URL, `redis://host:port/db#name` (or `redis://#name`, for the main connection), or a store. */
export type CheckpointLocation = string | URL | CheckpointStore;

export const locationOption = z.custom<CheckpointLocation>(
  (value) =>
    typeof value === 'string'
      ? value !== ''
      : value instanceof URL || typeof (value as CheckpointStore)?.open === 'function',
  'a directory, a URL or a checkpoint store',
);

export function storeAt(where: string, location: CheckpointLocation): CheckpointStore {
  if (typeof location !== 'string' && !(location instanceof URL))
    return location.within ? location : usersStore(location);
  const text = String(location);
  const scheme = /^(file(?=:)|[a-z][a-z\d+.-]+(?=:\/\/))/i.exec(text)?.[0];
  if (scheme === undefined) return diskStore(resolve(text));
  const [, server, name] =
    /^((?:rediss?|valkeys?|unix|redis\+unix|redis\+socket):\/\/[^#]*)#([^@]+)$/s.exec(text) ?? [];
  if (name !== undefined) return redisCheckpoint(name, server === 'redis://' ? {} : { redis: server });
  try {
    return diskStore(resolve(fileURLToPath(text)));
  } catch {
    throw invalidOption(
      where,
      `a checkpoint must be a directory, a local file: URL or redis://host:port#name but is a ${show(scheme)} URL of another form.`,
    );
  }
}
