// The benchmarks' input, and the check on their output.
import assert from 'node:assert/strict';

export const reading = (seq) => ({
  sensor: `sensor-${seq % 1000}`,
  seq,
  temperature: (seq % 400) / 10,
  humidity: seq % 100,
});

/** The same with three fields, over 100 sensors, and with its time in ISO 8601. */
export const isoReading = (seq) => ({
  sensor: `sensor-${seq % 100}`,
  at: new Date(seq).toISOString(),
  humidity: seq % 97,
});

export const readings = (rows) => Array.from({ length: rows }, (_, seq) => reading(seq));

export const convert = (row) => ({
  sensor: row.sensor,
  seq: row.seq,
  fahrenheit: row.temperature * 1.8 + 32,
  humidity: row.humidity,
});

/** It stays within 32-bit integers, or its speed would depend on how each process happened to compile it. */
export function heavy({ seq }) {
  let hash = seq;
  for (let i = 0; i < 180_000; i++) hash = (Math.imul(hash ^ (hash >>> 15), -1_640_531_535) + i) | 0;
  return { seq, hash };
}

export async function send(pipeline) {
  const replies = await pipeline.exec();
  const failed = replies.find(([error]) => error);
  if (failed) throw failed[0];
  return replies.map(([, reply]) => reply);
}

/** `key` may be a function of the row's number. */
export async function fillStream(client, key, rows, make = reading) {
  for (let start = 0; start < rows; start += 10_000) {
    const pipeline = client.pipeline();
    for (let seq = start; seq < Math.min(start + 10_000, rows); seq++)
      pipeline.xadd(typeof key === 'string' ? key : key(seq), '*', ...Object.entries(make(seq)).flat());
    await send(pipeline);
  }
}

// Java and Python write 32.0 where JavaScript writes 32.
const asTypeOf = (value, text) => (typeof value === 'number' && text ? Number(text) : text);

/** Checks that the table holds `expected(seq)` exactly once for each seq, and removes it. */
export async function checkAndDrop(client, table, rows, expected) {
  const seen = new Set();
  for await (const keys of client.scanStream({ match: `${table}:*`, count: 5000 })) {
    if (keys.length === 0) continue;
    const hashes = await send(client.pipeline(keys.map((key) => ['hgetall', key])));
    hashes.forEach((hash, i) => {
      if (Object.keys(hash).length === 0) return; // SCAN gave a key again that we have removed.
      const seq = Number(hash.seq ?? keys[i].slice(table.length + 1));
      assert(!seen.has(seq), `row ${seq} is doubled`);
      for (const [name, value] of Object.entries(expected(seq)))
        if (name !== 'seq') assert.equal(asTypeOf(value, hash[name]), value);
      seen.add(seq);
    });
    await client.del(keys);
  }
  assert.equal(seen.size, rows);
  await client.del(`_spark:${table}:schema`);
}

/** Checks the main job's output and that nothing is left pending, and resets both for another run. */
export async function checkMainJob(client, rows) {
  assert.equal((await client.xpending('readings', 'g'))[0], 0);
  await client.xgroup('DESTROY', 'readings', 'g');
  await checkAndDrop(client, 'out', rows, (seq) => convert(reading(seq)));
}

/** Checks each sensor's count and mean per minute, under `windows:<sensor>:<start>`, and resets for another run. */
export async function checkWindows(client, rows, make = reading) {
  const expected = new Map();
  for (let seq = 0; seq < rows; seq++) {
    const { sensor, humidity } = make(seq);
    const key = `windows:${sensor}:${seq - (seq % 60_000)}`;
    const { n, sum } = expected.get(key) ?? { n: 0, sum: 0 };
    expected.set(key, { n: n + 1, sum: sum + humidity });
  }
  const keys = await client.keys('windows:*');
  assert.deepEqual(keys.toSorted(), [...expected.keys()].sort());
  const hashes = await send(client.pipeline(keys.map((key) => ['hgetall', key])));
  hashes.forEach((hash, i) => {
    const { n, sum } = expected.get(keys[i]);
    assert.deepEqual([Number(hash.n), Number(hash.mean)], [n, sum / n]);
  });
  await client.del(...keys, '_spark:windows:schema');
  await client.xgroup('DESTROY', 'readings', 'g');
}

export function checkRead(found, rows) {
  assert.equal(found.length, rows);
  for (const [seq, row] of found.toSorted((a, b) => a.seq - b.seq).entries())
    assert.deepEqual({ ...row }, reading(seq));
}
