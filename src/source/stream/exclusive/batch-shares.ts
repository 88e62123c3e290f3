// How many of the buffered entries of each key go into a batch. `turn` counts the batches, so that keys take turns.
import type { KeyBuffer } from './key-buffer.js';

/** Cuts the `available` counts down to one batch's bytes. Entries may have been far larger than was guessed. */
export function withinBytes(
  keyBuffers: readonly KeyBuffer[],
  available: readonly number[],
  batchBytes: number,
  turn: number,
): readonly number[] {
  const holders = keyBuffers.filter((_, i) => available[i]);
  if (holders.reduce((sum, { bytes }) => sum + bytes, 0) <= batchBytes) return available;
  const share = Math.floor(batchBytes / holders.length);
  const counts = available.map(() => 0);
  let left = batchBytes;
  // An entry may be larger than its key's share, or than a whole batch. The key that is served first always gets one.
  for (const i of available.keys()) {
    const index = (i + turn) % available.length;
    const keyBuffer = keyBuffers[index] as KeyBuffer;
    const bytes = Math.max(share, keyBuffer.nextBytes);
    if (!available[index] || (bytes > left && left < batchBytes)) continue;
    counts[index] = Math.min(available[index], keyBuffer.countWithin(bytes));
    left -= bytes;
  }
  return counts;
}

/** Divides a batch of `limit` entries evenly among the keys. What one key cannot fill goes to the others. */
export function evenShares(available: readonly number[], limit: number, turn: number): readonly number[] {
  if (available.reduce((sum, count) => sum + count, 0) <= limit) return available;
  const { length } = available;
  const fewestFirst = available
    .map((_, i) => (i + turn) % length)
    .sort((a, b) => (available[a] as number) - (available[b] as number));
  const shares = available.map(() => 0);
  let left = limit;
  fewestFirst.forEach((index, served) => {
    shares[index] = Math.min(available[index] as number, Math.ceil(left / (length - served)));
    left -= shares[index];
  });
  return shares;
}
