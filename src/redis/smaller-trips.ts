import { MillraceError } from '../errors.js';
import { DialError } from './transport/dial-error.js';
import { NoReply } from './transport/node-connection.js';

/** A server hangs up on a reply that passes its output buffer, and says nothing. */
const mayBeTooLarge = (error: unknown) =>
  error instanceof MillraceError &&
  error.code === 'CONNECTION_FAILED' &&
  !(error instanceof DialError) &&
  !(error instanceof NoReply);

/** Another trip on the same connection may have been the large one, so even a single key gets further tries. */
const TRIES_OF_ONE_KEY = 3;

/** Runs a read of some keys. If the server hangs up, it reads them again in quarters. `shrunk` is told of each such size. */
export async function inSmallerTrips<Key, Result>(
  keys: readonly Key[],
  trip: (keys: readonly Key[]) => Promise<Result[]>,
  shrunk?: (size: number) => void,
  tries = TRIES_OF_ONE_KEY,
): Promise<Result[]> {
  try {
    return await trip(keys);
  } catch (error) {
    if (!mayBeTooLarge(error) || tries <= 1) throw error;
  }
  const size = Math.ceil(keys.length / 4);
  shrunk?.(size);
  const results: Result[][] = [];
  for (let start = 0; start < keys.length; start += size)
    results.push(
      await inSmallerTrips(
        keys.slice(start, start + size),
        trip,
        shrunk,
        keys.length > 1 ? tries : tries - 1,
      ),
    );
  return results.flat();
}
