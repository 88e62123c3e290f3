// A query from `import` takes sinks and errors from `require`, and the other way round.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import * as imported from 'millrace';

const required = createRequire(import.meta.url)('millrace');

for (const [group, ours, theirs] of [
  ['a', imported, required],
  ['b', required, imported],
]) {
  const mill = ours.connect();
  await mill.producer({ key: group, format: theirs.Format.json('data') }).send({ n: 1 });
  const table = theirs.toTable({ table: `out-${group}` });
  let attempts = 0;
  const sink = theirs.foreachBatch((batch) => {
    if (attempts++ === 0) throw new theirs.MillraceError('WRITE_FAILED', 'Busy.', { retriable: true });
    return batch.writeTo(table);
  });
  const stream = mill.readStream({
    keys: group,
    schema: 'n int',
    format: theirs.Format.json('data'),
    startAt: 'earliest',
  });
  await (await stream.writeStream(sink, { trigger: theirs.Trigger.once() }).start()).awaitTermination();
  assert.deepEqual(await mill.readTable({ table: `out-${group}` }).collect(), [{ n: 1 }]);
  assert.throws(() => mill.readStream({}), theirs.MillraceError);
  await mill.close();
}
console.log('done');
