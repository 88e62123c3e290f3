// In memory a group may leave its grouping values to its key. They must come back as they were given.
import fc from 'fast-check';
import { count } from 'millrace';
import { map } from 'rxjs';
import { expect, it } from 'vitest';
import { identityOf, keyReader } from '../../src/rows/row-values.js';
import type { Entry } from '../../src/state/keyed-store.js';
import { groupFinder } from '../../src/steps/aggregate/cached-keys.js';
import { storedGroups } from '../../src/steps/aggregate/group.js';
import { cutsOf, runCuts } from '../support/cut-runs.js';
import { seeded, soup } from '../support/seeded.js';

const ODD = [0, -0, 7, 7n, 2 ** 70, 1e-7, Number.NaN, '', '7', '1"a', '#7;', '\ud800', null, true];
const value = fc.oneof(
  fc.constantFrom<unknown>(...ODD, new Date(-1), Buffer.from('a'), [7], { a: 7 }),
  soup(['"', '#', '@', ';', '_', 'T', '1', '|']),
  fc.double(),
  fc.date({ noInvalidDate: true }),
);

it('stores a group as it was loaded, with or without a window', () => {
  fc.assert(
    fc.property(fc.array(value, { maxLength: 4 }), fc.constantFrom(undefined, 0, -5, 60), (values, start) => {
      const key = values.map(identityOf).join('') + (start ?? '');
      const stored = [values, start ?? 0, [1]];
      const entry = { key, value: storedGroups.fromStored(stored) } as Entry<never>;
      expect(storedGroups.toStored(entry)).toEqual(stored);
    }),
    seeded(2000),
  );
});

it('gives the same keys with a cache as without', () => {
  const cell = fc.oneof(
    value,
    fc.constantFrom(undefined, 2n ** 70n, 2 ** 53, 2n ** 53n, 2n ** 53n + 1n, '_', '@-1;', '[#7;]'),
  );
  fc.assert(
    fc.property(fc.array(fc.record({ a: cell, b: cell }), { maxLength: 60, size: 'max' }), (rows) => {
      for (const by of [[], ['a'], ['a', 'b']]) {
        const groups = rows.map(groupFinder(by, (key) => ({ key })));
        const keys = rows.map(keyReader(by));
        expect([groups.map(({ key }) => key), new Set(groups).size]).toEqual([keys, new Set(keys).size]);
      }
    }),
    seeded(100),
  );
});

it('emits the values of the first row of each group, through restarts', async () => {
  const index = fc.nat(ODD.length - 1);
  await fc.assert(
    fc.asyncProperty(cutsOf(fc.record({ a: index, b: fc.nat(3) })), async (cuts) => {
      const lookUp = ({ a, b }) => ({ a: ODD[a], b: ODD[b] });
      await runCuts({
        schema: 'a int, b int',
        build: (s) => s.pipe(map(lookUp)).aggregate({ by: ['a', 'b'], values: { n: count() } }),
        outputMode: 'complete',
        cuts,
        check(seen, driver) {
          const groups = new Map();
          for (const row of seen.map(lookUp)) {
            const key = identityOf([row.a, row.b]);
            if (!groups.has(key)) groups.set(key, { ...row, n: 0 });
            groups.get(key).n++;
          }
          expect(driver.batches.at(-1).rows).toEqual([...groups.values()]);
        },
      });
    }),
    seeded(30),
  );
});
