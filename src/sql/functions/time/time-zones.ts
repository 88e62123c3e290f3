import { shared } from '../sql-pieces.js';

const OFFSET = String.raw`^(?:Z|(?:UTC|GMT|UT)?([+-])(1[0-8]|0?\d)(?::?([0-5]\d|\b\d))?(?::?([0-5]\d))?)$`;

/** A time zone's SQL, and its name if that is known beforehand. */
export interface Zone {
  readonly sql: string;
  readonly constant?: string | null | undefined;
}

/** DuckDB knows zones such as Europe/Paris. The offsets that Spark also takes, such as +08:00, are worked out here. */
function byZone(zone: Zone, fixed: (offset: string) => string, named: (name: string) => string): string {
  if (typeof zone.constant === 'string') {
    const found = new RegExp(OFFSET).exec(zone.constant);
    if (!found) return named(zone.sql);
    const [, sign = '+', hours = 0, minutes = 0, seconds = 0] = found;
    return fixed(`to_seconds(${sign}${Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)})`);
  }
  return shared(zone.sql, (name) => {
    const offset = shared(
      `regexp_extract(${name}, '${OFFSET}', ['sign', 'h', 'm', 's'])`,
      (parts) =>
        `to_seconds(CAST(${parts}.sign || '1' AS INTEGER) * (CAST('0' || ${parts}.h AS INTEGER) * 3600 + CAST('0' || ${parts}.m AS INTEGER) * 60 + CAST('0' || ${parts}.s AS INTEGER)))`,
    );
    return `CASE WHEN regexp_matches(${name}, '${OFFSET}') THEN ${fixed(offset)} ELSE ${named(name)} END`;
  });
}

/** What the clocks of a zone show at an instant. */
export const localTime = (instant: string, zone: Zone) =>
  shared(instant, (t) =>
    byZone(
      zone,
      (offset) => `(${t} + ${offset})`,
      (name) => `timezone(${name}, timezone('UTC', ${t}))`,
    ),
  );

/**
 * The instant at which the clocks of a zone show a time. When clocks go back, a time occurs twice. Spark takes the first
 * instant and DuckDB the second, so the offset of the day before is tried first.
 */
export const instantOf = (local: string, zone: Zone) =>
  shared(local, (t) =>
    byZone(
      zone,
      (offset) => `(${t} - ${offset})`,
      (name) =>
        shared(
          `timezone(${name}, ${t} - to_hours(24)) + to_hours(24)`,
          (first) =>
            `timezone('UTC', CASE WHEN timezone(${name}, ${first}) = ${t} THEN ${first} ELSE timezone(${name}, ${t}) END)`,
        ),
    ),
  );

/** Like `instantOf`, for a zone that was read from text. No zone means UTC, and an unknown zone gives null. */
export const instantOrNull = (local: string, zone: string) =>
  shared(local, (t) =>
    shared(
      zone,
      (name) =>
        `CASE WHEN ${name} = '' THEN ${t} WHEN regexp_matches(${name}, '${OFFSET}') OR (regexp_full_match(${name}, '[A-Za-z][\\w/+-]*') AND TRY_CAST('2000-01-01 00:00:00 ' || ${name} AS TIMESTAMPTZ) IS NOT NULL) THEN ${instantOf(t, { sql: name })} END`,
    ),
  );
