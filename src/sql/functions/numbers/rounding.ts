import { isNumeric, isWhole, type SqlType } from '../../../duckdb/sql-type.js';
import { asNumber, castTo } from '../casts.js';
import { entry, named, typed } from '../entries.js';
import type { Argument, FunctionTable } from '../spark-function.js';
import { DOUBLE, decimalFrom, isFloating, LONG, shared } from '../sql-pieces.js';

type Value = Pick<Argument, 'sql' | 'type'>;

const placesOf = (places: Argument | undefined) =>
  places === undefined ? 0 : /^-?\d+$/.test(places.constant ?? '') ? Number(places.constant) : undefined;

/** A power of ten as a literal, which DuckDB reads as an exact number. */
const unit = (places: number) => (places > 0 ? `0.${'0'.repeat(places - 1)}1` : `1${'0'.repeat(-places)}`);

const scaleOf = (type: SqlType) => (type.kind === 'decimal' ? type.scale : 0);

/** Spark rounds the digits that a floating number prints as, so 1.005 goes up although it is stored as 1.00499…. */
function byDigits({ sql, type }: Value, places: number, round: (decimal: string) => string): string {
  const scale = Math.min(Math.max(places, 0) + 18, 36);
  return shared(sql, (x) => {
    const decimal = `TRY_CAST(${decimalFrom(`CAST(CAST(${x} AS DOUBLE) AS VARCHAR)`, scale)} AS DECIMAL(37,${scale}))`;
    return `coalesce(CAST(CAST(${round(`CAST(${decimal} AS DECIMAL(38,${scale}))`)} AS VARCHAR) AS ${type.sql}), ${places > 0 ? `round(${x}, ${places})` : x})`;
  });
}

function halfUp(value: Value, places: number): string {
  if (!isFloating(value.type) || places === 0) return `round(${value.sql}, ${places})`;
  return byDigits(value, places, (decimal) => `round(${decimal}, ${places})`);
}

/** A tie lies half a unit past an even multiple exactly when it must be rounded toward zero. */
const exactHalfEven = (value: string, places: number) =>
  shared(
    value,
    (x) =>
      `CASE WHEN abs(${x} % (2 * ${unit(places)})) * 2 = ${unit(places)} THEN trunc(${x}, ${places}) ELSE round(${x}, ${places}) END`,
  );

export function halfEven(value: Value, places: number): string {
  if (isFloating(value.type)) return byDigits(value, places, (decimal) => exactHalfEven(decimal, places));
  return places >= scaleOf(value.type) ? value.sql : exactHalfEven(value.sql, places);
}

const rounding = (round: typeof halfUp) =>
  entry(
    [1, 2],
    ([argument, digits], call) => {
      const [value, places] = [asNumber(argument), placesOf(digits)];
      if (digits?.constant === null) return `CAST(NULL AS ${value.type.sql})`;
      if (value.type.kind === 'null') return 'CAST(NULL AS DOUBLE)';
      if (places === undefined || !isNumeric(value.type)) return undefined;
      if (isFloating(value.type) && places !== 0) call.corrected();
      return round(value, places);
    },
    [1],
  );

const toward = (name: 'floor' | 'ceil') =>
  entry(
    [1, 2],
    ([argument, digits], call) => {
      const [value, places] = [asNumber(argument), placesOf(digits)];
      if (!digits) {
        // Version 1 passed a long through a double, and gave null for NaN and beyond the range of a long.
        if (value.type.kind === 'long' || isFloating(value.type)) call.corrected();
        if (isWhole(value.type)) return `CAST(${value.sql} AS BIGINT)`;
        const whole = `${name}(${value.sql})`;
        return isFloating(value.type)
          ? castTo({ sql: whole, type: DOUBLE }, LONG)
          : `TRY_CAST(${whole} AS BIGINT)`;
      }
      if (places === undefined) return undefined;
      const scale = isFloating(value.type) ? 15 : scaleOf(value.type);
      const exact = castTo(value, { kind: 'decimal', precision: 36, scale, sql: `DECIMAL(36,${scale})` });
      if (places >= scale) return exact;
      const [beyond, step] = name === 'floor' ? ['<', '-'] : ['>', '+'];
      return shared(
        exact,
        (x) =>
          `(trunc(${x}, ${places}) ${step} CASE WHEN ${x} % ${unit(places)} ${beyond} 0 THEN ${unit(places)} ELSE 0 END)`,
      );
    },
    [1],
  );

export const ROUNDING: FunctionTable = {
  round: rounding(halfUp),
  bround: rounding(halfEven),
  floor: toward('floor'),
  ...named('ceil ceiling', toward('ceil')),
  rint: typed([DOUBLE], (x) => `CASE WHEN abs(${x} % 2) = 0.5 THEN trunc(${x}) ELSE round(${x}) END`),
};
