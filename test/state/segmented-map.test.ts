import fc from 'fast-check';
import { expect, it } from 'vitest';
import { SegmentedMap } from '../../src/state/segmented-map.js';
import { seeded } from '../support/seeded.js';

it('holds what a Map holds, in the same order', () => {
  const keys = fc.array(fc.nat(30).map(String), { maxLength: 200, size: 'max' });
  fc.assert(
    fc.property(keys, fc.constantFrom(1, 4, 8), (toggled, capacity) => {
      const [segmented, plain] = [new SegmentedMap<object>(capacity), new Map<string, object>()];
      for (const [turn, key] of toggled.entries()) {
        expect(segmented.get(key)).toBe(plain.get(key));
        if (plain.delete(key)) {
          segmented.delete(key);
        } else {
          const value = { turn };
          plain.set(key, value);
          segmented.add(key, value);
        }
      }
      expect([segmented.size, ...segmented.values()]).toEqual([plain.size, ...plain.values()]);
    }),
    seeded(200),
  );
});
