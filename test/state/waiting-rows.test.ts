import fc from 'fast-check';
import { expect, it } from 'vitest';
import { WaitingRows } from '../../src/steps/join/waiting-rows.js';
import { seeded } from '../support/seeded.js';

const action = fc.record({
  kind: fc.constantFrom('add', 'add', 'add', 'remove'),
  key: fc.constantFrom('a', 'b'),
  time: fc.integer({ min: -8, max: 8 }),
  span: fc.constantFrom(-1, 0, 0.5, 3, 20),
});

it('finds the partners that a scan of all waiting rows would, in the order of their arrival', () => {
  fc.assert(
    fc.property(fc.array(action, { maxLength: 60, size: 'max' }), (actions) => {
      const waiting = new WaitingRows<number>();
      let all: { key: string; time: number; id: number }[] = [];
      for (const [id, { kind, key, time, span }] of actions.entries()) {
        if (kind === 'add') {
          waiting.add(key, time, id);
          all.push({ key, time, id });
        } else {
          waiting.removeUpTo(key, time);
          all = all.filter((row) => row.key !== key || row.time > time);
        }
        const partners = all.filter((row) => row.key === key && Math.abs(row.time - time) <= span);
        expect(waiting.between(key, time - span, time + span)).toEqual(partners.map((row) => row.id));
      }
    }),
    seeded(200),
  );
});
