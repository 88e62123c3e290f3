// The jobs of the suite `sql-live`, each in SQL and in TypeScript. They read the ticks that producer.js adds.
import { count, sum } from 'millrace';
import { filter, map } from 'rxjs';

export const TICK = 'seq INT, sent DOUBLE, due DOUBLE';
export const ZONE = 'zone INT, name STRING';
export const ZONES = 100;

const withZone = map(({ seq, sent }) => ({ seq, sent, zone: seq % ZONES }));

export const JOBS = {
  'filter and compute': {
    keyColumn: 'seq',
    sql: `
      SELECT seq, (sent - due) / 1000 AS lateMs, CASE WHEN seq % 2 = 0 THEN 'even' ELSE 'odd' END AS kind
      FROM ticks WHERE seq % 50 <> 0`,
    typescript: (ticks) =>
      ticks.pipe(
        filter(({ seq }) => seq % 50 !== 0),
        map(({ seq, sent, due }) => ({ seq, lateMs: (sent - due) / 1000, kind: seq % 2 ? 'odd' : 'even' })),
      ),
  },
  'group, in update mode': {
    keyColumn: 'zone',
    outputMode: 'update',
    sql: `SELECT seq % ${ZONES} AS zone, count(*) AS ticks, sum(sent) AS total FROM ticks GROUP BY zone`,
    typescript: (ticks) =>
      ticks.pipe(withZone).aggregate({ by: ['zone'], values: { ticks: count(), total: sum('sent') } }),
  },
  'join to a table': {
    keyColumn: 'seq',
    sql: `SELECT seq, sent, zone, name FROM ticks JOIN zones ON seq % ${ZONES} = zone`,
    typescript: (ticks) => ticks.pipe(withZone).lookup({ table: 'zones', on: 'zone', schema: 'name STRING' }),
  },
  'a function that needs DuckDB': {
    keyColumn: 'seq',
    sql: 'SELECT seq, sqrt(sent) AS root FROM ticks',
    typescript: (ticks) => ticks.pipe(map(({ seq, sent }) => ({ seq, root: Math.sqrt(sent) }))),
  },
};
