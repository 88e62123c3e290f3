import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

/** Adds the entries `n` = 1, 2, … to a stream until it is stopped. `addedAt[n - 1]` is when the server had confirmed entry `n`. */
export function steadyTraffic(client, key, everyMs) {
  const addedAt = [];
  let isOn = true;
  const running = (async () => {
    while (isOn) {
      await client.xadd(key, '*', 'n', addedAt.length + 1);
      addedAt.push(performance.now());
      await sleep(everyMs);
    }
  })();
  const stop = () => {
    isOn = false;
    return running;
  };
  onTestFinished(stop);
  return { addedAt, stop };
}
