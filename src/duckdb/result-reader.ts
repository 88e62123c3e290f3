import type * as Duck from '@duckdb/node-api';
import type { DataType } from '../schema/data-type.js';
import { withExactText } from './duck-text.js';
import { fromDuck } from './duck-types.js';

/** Takes the values out of results whose columns have these types. */
export class ResultReader {
  /** The types that the values have in rows. */
  readonly types: readonly DataType[];
  readonly #converters: readonly ((value: unknown) => unknown)[];

  constructor(api: typeof Duck, types: readonly Duck.DuckDBType[]) {
    const pairs = types.map((type) => fromDuck(api, type));
    this.types = pairs.map(([type]) => type);
    this.#converters = pairs.map(([, convert]) => convert);
  }

  /** Gives an array for each column, with the values of some of the result's chunks. */
  read(result: Duck.DuckDBMaterializedResult, firstChunk = 0, endChunk = result.chunkCount): unknown[][] {
    const values = this.types.map((): unknown[] => []);
    withExactText(() => {
      for (let index = firstChunk; index < endChunk; index++) {
        const chunk = result.getChunk(index);
        const count = chunk.rowCount;
        for (const [i, convert] of this.#converters.entries()) {
          const [vector, own] = [chunk.getColumnVector(i), values[i] as unknown[]];
          for (let at = 0; at < count; at++) own.push(convert(vector.getItem(at)));
        }
      }
    });
    return values;
  }
}
