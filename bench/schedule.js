// A fixed schedule, which waits for no reply: a slow consumer or server cannot lower the load that it is judged under.
import { setImmediate as turn } from 'node:timers/promises';

/** On the system's monotonic clock, which Python and Java read too. */
export const nowMicros = () => Number(process.hrtime.bigint() / 1000n);

// A timer is up to a millisecond late, which is more than the shortest latencies.
const never = new Int32Array(new SharedArrayBuffer(4));
const sleepUntil = (micros) => Atomics.wait(never, 0, 0, Math.max(micros - nowMicros(), 0) / 1000);

/** Calls `add` with the ticks that are due, at most once a millisecond. `rate` is in rows a second. */
export async function onSchedule(rows, rate, add) {
  const start = nowMicros();
  const each = Math.ceil(rate / 1000);
  const replies = [];
  for (let first = 0; first < rows; first += each) {
    const due = start + Math.round((first * 1e6) / rate);
    sleepUntil(due);
    const sent = nowMicros();
    replies.push(
      add(Array.from({ length: Math.min(each, rows - first) }, (_, i) => ({ seq: first + i, sent, due }))),
    );
    await turn();
  }
  await Promise.all(replies);
}
