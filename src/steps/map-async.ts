import type { Handler } from '../calls/call-options.js';
import { callShape } from '../calls/call-options.js';
import { RowCaller } from '../calls/row-caller.js';
import { callback, optionsObject, parseOptions } from '../options/parse-options.js';
import { originsThrough } from '../rows/origins.js';
import type { AnyRow } from '../schema/data-type.js';
import type { Step } from './step.js';
import { bound, stepShape } from './step.js';

const KIND = 'mapAsync';

const schema = optionsObject({ ...stepShape, ...callShape });

/** Replaces each row with what a function resolves to, in input order. Its results are the batch's, and are no state. */
export function mapAsyncStep(givenHandler: unknown, options: unknown = {}): Step {
  const handle = parseOptions(KIND, callback<Handler>(), givenHandler);
  const { name, ...calls } = parseOptions(KIND, schema, options);
  return {
    kind: KIND,
    name,
    reads: [calls.by ?? []],
    rowByRow: true,
    calls,
    bind: ([shape]) =>
      bound({
        shape: { ...shape, columns: undefined },
        create() {
          const caller = new RowCaller(handle, calls, 'stored');
          return async ([input], { name, scope }) => {
            const { rows, indexes } = await caller.run(name, input, input.columns, scope);
            return {
              rows: rows as AnyRow[],
              columns: [],
              origins: originsThrough(input.origins, () => indexes),
            };
          };
        },
      }),
  };
}
