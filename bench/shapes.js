// Shapes of stateful queries that can cost far more than their plain forms: overlapping windows, and a join on one key.
import assert from 'node:assert/strict';
import { avg, count, foreachBatch, hopping, tumbling } from 'millrace';
import { interleave, measure, medianOf, printRates } from './measure.js';
import { drain } from './millrace-jobs.js';
import { fillStream } from './readings.js';

const OVERLAPS = 60;
const ROWS_A_KEY_AND_STEP = 100;
const EPOCH = Date.UTC(2024, 0, 1);

const read = (mill, key, schema) => mill.readStream({ keys: [key], group: 'g', startAt: 'earliest', schema });

/** Runs a job over `rows` rows of some streams, and hands its output to `check`. */
async function timed(context, streams, build, check) {
  const batches = [];
  const sink = foreachBatch(({ rows }) => batches.push(rows));
  const result = await measure(context.client, context.rows, () => drain(context, { build, sink }));
  check(batches.flat());
  for (const stream of streams) await context.client.xgroup('DESTROY', stream, 'g');
  return result;
}

/** Prints the rates of two contenders, and returns the second as a share of the first. */
async function compare({ rounds, rows }, title, contenders) {
  const results = await interleave(rounds, contenders);
  printRates(`${title}, ${rows} rows, median of ${rounds}`, results);
  const [plain, costly] = Object.values(results).map((runs) => medianOf(runs, 'rate'));
  return costly / plain;
}

/** One row comes each millisecond, and the keys take turns. */
async function windows(context, keys) {
  const { client, rows } = context;
  const [stream, step] = [`readings:${keys}`, keys * ROWS_A_KEY_AND_STEP];
  const valueAt = (seq) => (seq % 997) / 10;
  await fillStream(client, stream, rows, (seq) => ({
    sensor: `sensor-${seq % keys}`,
    at: new Date(EPOCH + seq).toISOString(),
    value: valueAt(seq),
  }));
  const check = (output) => {
    assert.equal(output.length, keys * Math.floor((rows - 1) / step));
    for (const { sensor, window_start, window_end, n, mean } of output) {
      let [expected, sum] = [0, 0];
      const first = Math.max(window_start - EPOCH, 0) + Number(sensor.slice('sensor-'.length));
      for (let seq = first; seq < window_end - EPOCH; seq += keys, expected++) sum += valueAt(seq);
      assert.deepEqual([n, mean], [expected, sum / expected]);
    }
  };
  const job = (window) => () =>
    timed(
      context,
      [stream],
      (mill) =>
        read(mill, stream, 'sensor string, at timestamp, value double')
          .withWatermark('at', 0)
          .aggregate({ by: ['sensor'], window, values: { n: count(), mean: avg('value') } }),
      check,
    );
  const title = `${OVERLAPS} overlapping windows over ${keys} keys`;
  const value = await compare(context, title, {
    tumbling: job(tumbling('at', step)),
    hopping: job(hopping('at', OVERLAPS * step, step)),
  });
  return { name: `${title}, against tumbling ones`, value, atLeast: 0.5 };
}

/** Each left row has one partner, whether there is one key or many. */
async function joins(context) {
  const pairs = Math.floor(context.rows / 2);
  async function job(keys) {
    const streams = [`left:${keys}`, `right:${keys}`];
    for (const stream of streams)
      await fillStream(context.client, stream, pairs, (seq) => ({ key: seq % keys, seq, at: 10 * seq }));
    const build = (mill) => {
      const [left, right] = streams.map((stream) =>
        read(mill, stream, 'key int, seq int, at int').withWatermark('at', '10 seconds'),
      );
      return left.join(right, { on: 'key', within: 4, prefix: 'right_' });
    };
    return () =>
      timed(context, streams, build, (output) => {
        assert.equal(new Set(output.map(({ seq }) => seq)).size, pairs);
        assert(output.length === pairs && output.every(({ seq, right_seq }) => seq === right_seq));
      });
  }
  const value = await compare(context, 'A join of two streams in event time', {
    '1,000 keys': await job(1000),
    'one key': await job(1),
  });
  return { name: 'a join on one key, against one on 1,000', value, atLeast: 0.5 };
}

export async function run(context) {
  return [await windows(context, 100), await windows(context, 1000), await joins(context)];
}
