// An aggregate adds rows to its windows a slice at a time. A model that adds them one by one must give the same groups.
import fc from 'fast-check';
import { aggregator, avg, collectList, count, countDistinct, first, hopping, last, sum } from 'millrace';
import { expect, it, vi } from 'vitest';
import { cutsOf, runCuts } from '../support/cut-runs.js';
import { seeded } from '../support/seeded.js';

const SCHEMA = 'at int, k string, v double';
const row = fc.record({
  at: fc.integer({ min: -12, max: 12 }),
  k: fc.constantFrom('a', 'a', 'b', null),
  // The sum of these depends on the order in which they are added.
  v: fc.option(fc.constantFrom(0.1, 0.2, 0.7, 1e16, -1e16)),
});
/** The size need not be a multiple of the step. */
const shape = fc
  .tuple(fc.integer({ min: 1, max: 5 }), fc.oneof(fc.constant(0), fc.nat(9)))
  .map(([step, more]) => [step + more, step]);

const values = {
  n: count(),
  total: sum('v'),
  mean: avg('v'),
  first: first('v'),
  last: last('v'),
  list: collectList('v'),
  kinds: countDistinct('v'),
  times: aggregator({ initial: () => '', add: (text, { at }: { at: number }) => `${text} ${at}` }),
};

function startsOf(at, size, step) {
  const starts: number[] = [];
  for (let start = Math.floor(at / step) * step; start > at - size; start -= step) starts.push(start);
  return starts;
}

function summaryOf({ k, start, rows }, size) {
  const list = rows.flatMap(({ v }) => v ?? []);
  const total = list.length > 0 ? list.reduce((a, b) => a + b, 0) : null;
  return {
    k,
    window_start: new Date(start),
    window_end: new Date(start + size),
    n: rows.length,
    total,
    mean: total === null ? null : total / list.length,
    first: rows[0].v,
    last: rows.at(-1).v,
    list,
    kinds: new Set(list).size,
    times: rows.map(({ at }) => ` ${at}`).join(''),
  };
}

it('emits the groups, and counts the late rows, that adding row by row would', async () => {
  vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  await fc.assert(
    fc.asyncProperty(cutsOf(row), shape, fc.constantFrom(0, 4, 100), async (cuts, [size, step], delay) => {
      const groups = new Map();
      const expected: unknown[] = [];
      let [watermark, late] = [-Infinity, 0];
      for (const { rows } of cuts) {
        const changed = new Set<never>();
        for (const { at, k, v } of rows) {
          const starts = startsOf(at, size, step);
          const open = starts.filter((start) => start + size > watermark);
          if (open.length < starts.length) late++;
          for (const start of open) {
            const group = groups.get(`${k} ${start}`) ?? { k, start, rows: [] };
            groups.set(`${k} ${start}`, group);
            group.rows.push({ at, v });
            changed.add(group as never);
          }
        }
        expected.push(...[...changed].map((group) => summaryOf(group, size)));
        watermark = Math.max(watermark, ...rows.map(({ at }) => at - delay));
      }
      const driver = await runCuts({
        schema: SCHEMA,
        build: (s) =>
          s.withWatermark('at', delay).aggregate({ by: 'k', window: hopping('at', size, step), values }),
        outputMode: 'update',
        cuts,
      });
      expect(driver.output).toEqual(expected);
      const dropped = driver.progress.map(
        ({ stateOperators }) => stateOperators[0].numRowsDroppedByWatermark,
      );
      expect(dropped.reduce((a, b) => a + b, 0)).toBe(late);
    }),
    seeded(80),
  );
});
