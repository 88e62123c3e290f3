// Stream to PostgreSQL: toPostgres against a loop that sends multi-row INSERTs, and has no checkpoint or validation.
import assert from 'node:assert/strict';
import { toPostgres } from 'millrace/postgres';
import pg from 'pg';
import { startPostgres } from '../test/support/postgres.js';
import { interleave, measure, medianOf, printTable, spreadOf } from './measure.js';
import { drain, schema } from './millrace-jobs.js';
import { fillStream } from './readings.js';

const UPSERT =
  ' ON CONFLICT (seq) DO UPDATE SET sensor = EXCLUDED.sensor, temperature = EXCLUDED.temperature, humidity = EXCLUDED.humidity';

async function insertLoop(client, pool, rows, count, ending) {
  await client.xgroup('CREATE', 'readings', 'g', 0);
  for (let done = 0; done < rows; ) {
    const [[, entries]] = await client.xreadgroup(
      'GROUP',
      'g',
      'c',
      'COUNT',
      count,
      'STREAMS',
      'readings',
      '>',
    );
    const places = entries.map((_, i) => `($${4 * i + 1}, $${4 * i + 2}, $${4 * i + 3}, $${4 * i + 4})`);
    const values = entries.flatMap(([, fields]) => [fields[1], fields[3], fields[5], fields[7]]);
    await pool.query(`INSERT INTO readings VALUES ${places.join(', ')}${ending}`, values);
    await client.xack('readings', 'g', ...entries.map(([id]) => id));
    done += entries.length;
  }
}

export async function run(context) {
  const { client, rows, rounds } = context;
  const server = await startPostgres();
  const pool = new pg.Pool({ connectionString: server.url });
  const targets = [];
  await fillStream(client, 'readings', rows);
  for (const keyed of [false, true]) {
    const timed = (work) => async () => {
      await client.xgroup('DESTROY', 'readings', 'g');
      await pool.query(`DROP TABLE IF EXISTS readings; CREATE TABLE readings
        (sensor text, seq int ${keyed ? 'PRIMARY KEY' : ''}, temperature float8, humidity float8)`);
      const figures = await measure(client, rows, work);
      const [found] = (
        await pool.query('SELECT count(*)::int AS rows, sum(seq)::float8 AS sum FROM readings')
      ).rows;
      assert.deepEqual(found, { rows, sum: (rows * (rows - 1)) / 2 });
      return figures;
    };
    const loop = (count) => timed(() => insertLoop(client, pool, rows, count, keyed ? UPSERT : ''));
    const results = await interleave(rounds, {
      'loop, 1,000 rows an INSERT': loop(1000),
      'loop, 5,000 rows an INSERT': loop(5000),
      toPostgres: timed(() =>
        drain(context, {
          build: (mill) => mill.readStream({ keys: 'readings', group: 'g', startAt: 'earliest', schema }),
          sink: toPostgres({ connection: pool, table: 'readings', keyColumn: keyed ? 'seq' : undefined }),
        }),
      ),
    });
    const job = keyed ? 'upserts' : 'inserts';
    printTable(
      `Stream to PostgreSQL, ${job}, ${rows} rows, median (range) of ${rounds}`,
      ['', 'rows/s'],
      Object.entries(results).map(([name, runs]) => [name, spreadOf(runs, 'rate')]),
    );
    const [small, large, ours] = Object.values(results).map((runs) => medianOf(runs, 'rate'));
    targets.push({
      name: `PostgreSQL ${job}, to the better loop`,
      atLeast: 1,
      value: ours / Math.max(small, large),
    });
  }
  await pool.end();
  await server.stop();
  return targets;
}
