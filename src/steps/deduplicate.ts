import { invalidOption, names, optionsObject, parseOptions } from '../options/parse-options.js';
import { identityOf, keyReader, readIdentity, timeReader } from '../rows/row-values.js';
import { bound, type Step, stepShape } from './step.js';

/** The value of a key that was stored before the step could forget any, and that has no timer yet. */
const UNTIMED = true;

/** Keeps the first row of each key. Without columns, the whole row is the key. */
export function deduplicateStep(
  kind: 'dropDuplicates' | 'dropDuplicatesWithinWatermark',
  givenColumns: unknown,
  options: unknown = {},
): Step {
  const columns = parseOptions(kind, names.optional(), givenColumns);
  const { name } = parseOptions(kind, optionsObject(stepShape), options);
  const keyOf = columns ? keyReader(columns) : identityOf;
  const within = kind === 'dropDuplicatesWithinWatermark';
  return {
    kind,
    name,
    reads: [columns ?? []],
    replaces: within ? 'dropDuplicates' : undefined,
    bind([input]) {
      const { eventTime } = input;
      if (within && !eventTime)
        throw invalidOption(
          kind,
          'it needs a watermark. Add withWatermark before it, or use dropDuplicates.',
        );
      const timeColumn =
        eventTime?.columns.find((column) => columns?.includes(column)) ?? eventTime?.columns[0];
      const timeOf = timeColumn === undefined ? () => undefined : timeReader(timeColumn);
      // With the time in the key, a key can be forgotten once any repeat of it would be late.
      const timeInKey = timeColumn !== undefined && (columns?.includes(timeColumn) ?? true);
      const kept = within ? Math.max(eventTime?.delay ?? 0, 1) : timeInKey ? 1 : undefined;
      return bound<typeof UNTIMED | null>({
        shape: input,
        signature: { columns: columns ?? 'all', forgets: kept !== undefined },
        keyedBy: columns ?? 'all',
        reach: kept,
        contents: (store) => [...store.entries()].map(({ key }) => ({ key })),
        tolerates: (fact, was) =>
          (fact === 'kind' && was === 'dropDuplicates') || (fact === 'forgets' && was === false),
        migrate(store, was) {
          if (was.forgets) return;
          for (const entry of store.entries()) store.touch(Object.assign(entry, { value: UNTIMED }));
        },
        visitHeld({ key }, visit) {
          let at = 0;
          for (const column of columns ?? []) {
            const { sample = null, end = 0 } = readIdentity(key, at) ?? {};
            visit(0, column, sample, true);
            at = end;
          }
        },
        create(store) {
          let untimed = [...store.entries()].filter(({ value }) => value === UNTIMED);
          /** The first rows of those keys came before this row, so they are at most the delay ahead of it. */
          function schedule(time: number): void {
            for (const entry of untimed)
              store.setTimer(
                Object.assign(entry, { value: null }),
                'eventTimer',
                time + (kept ?? 0) + (eventTime?.delay ?? 0),
              );
            untimed = [];
          }
          return ([flow], { lateBefore, watermark, drop }) => {
            const rows = flow.rows.filter((row) => {
              const time = timeOf(row);
              if (time === undefined ? within : time < (lateBefore[0] as number)) return void drop(row);
              if (untimed.length > 0 && time !== undefined) schedule(time);
              const key = keyOf(row);
              return (
                !store.get(key) &&
                store.add(key, null, time === undefined || kept === undefined ? undefined : time + kept)
              );
            });
            store.evict(watermark);
            return { rows, columns: flow.columns };
          };
        },
      });
    },
  };
}
