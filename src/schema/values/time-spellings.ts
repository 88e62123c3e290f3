import { isRecord } from '../own-property.js';

/*
 * The ways in which languages print a time by default, turned into ISO 8601. A zone's name may follow in brackets.
 * Spellings that can be read in two ways are left out: a day and a month as numbers before the year, and a zone such as CST.
 */

const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];
const WEEKDAY = '(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)';
const [YEAR, MONTH, DAY] = [
  String.raw`(?<year>\d{4})`,
  `(?<month>${MONTHS.join('|')})`,
  String.raw`(?<day>\d\d?)`,
];
const CLOCK = String.raw`(?<clock>\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)`;
/** The abbreviations that stand for one offset only. */
const ZONES: Record<string, string> = {
  UTC: 'Z',
  GMT: 'Z',
  WET: 'Z',
  WEST: '+01',
  CET: '+01',
  CEST: '+02',
  EET: '+02',
  EEST: '+03',
  MSK: '+03',
  SGT: '+08',
  HKT: '+08',
  JST: '+09',
  KST: '+09',
  AEST: '+10',
  AEDT: '+11',
  NZST: '+12',
  NZDT: '+13',
  EST: '-05',
  EDT: '-04',
  MDT: '-06',
  PDT: '-07',
};
const OFFSET = String.raw`(?<offset>${Object.keys(ZONES).join('|')}|Z|[+-][\d:]{2,8}|(?:UTC|GMT)[+-][\d:]{2,5})`;
const NUMERIC_DATE = String.raw`${YEAR}[-/](?<month>\d\d)[-/]${DAY}`;

const SPELLINGS = [
  // Go's Time.String, its log package, and Java's ZonedDateTime.
  String.raw`${NUMERIC_DATE}(?:[ T]${CLOCK}(?: ?${OFFSET}(?: [A-Za-z+\-\d]{1,6}(?: m=[+-][\d.]+)?|\[[\w/+:-]+\])?)?)?`,
  // JavaScript's Date.toString, which is what ioredis sends for a Date.
  String.raw`${WEEKDAY} ${MONTH} ${DAY} ${YEAR} ${CLOCK} ${OFFSET}(?: \([^)]*\))?`,
  // Java's Date.toString, and ctime.
  `${WEEKDAY} ${MONTH}  ?${DAY} ${CLOCK}(?: ${OFFSET})? ${YEAR}`,
  // Gson.
  String.raw`${MONTH} ${DAY}, ${YEAR},? (?<clock>(?:1[0-2]|[1-9]):\d\d:\d\d)\s(?<half>[AP])M`,
  // ISO 8601 without its separators.
  String.raw`${YEAR}(?<month>\d\d)(?<day>\d\d)T(?<clock>\d{6}(?:\.\d{1,9})?)${OFFSET}?`,
  // HTTP and mail.
  `(?:${WEEKDAY}, )?${DAY} ${MONTH} ${YEAR} ${CLOCK} ${OFFSET}`,
].map((source) => new RegExp(`^${source}$`));

const padded = (value: unknown, length = 2) => String(value).padStart(length, '0');

export function asIso(text: string): string | undefined {
  // .NET's own JSON serializers.
  const [, ms] = /^\/Date\((-?\d{1,15})(?:[+-]\d{4})?\)\/$/.exec(text) ?? [];
  if (ms !== undefined) return new Date(Number(ms)).toISOString();
  const found = SPELLINGS.map((spelling) => spelling.exec(text)?.groups).find(Boolean);
  if (!found) return undefined;
  const { year, month = '', day, clock, half, offset = '' } = found;
  const date = `${year}-${padded(MONTHS.indexOf(month) + 1 || month)}-${padded(day)}`;
  if (!clock) return date;
  const time = clock
    .replace(/^(\d\d)(\d\d)(\d\d)/, '$1:$2:$3')
    .replace(/^\d+/, (hour) => (half ? padded((Number(hour) % 12) + (half === 'P' ? 12 : 0)) : hour));
  return `${date}T${time}${ZONES[offset] ?? offset.replace(/^(UTC|GMT)/, '')}`;
}

/** The text of a time that is given as Jackson's array of numbers, or as PHP's object. */
export function timeFromParts(value: unknown): string | undefined {
  if (
    isRecord(value) &&
    typeof value.date === 'string' &&
    typeof value.timezone === 'string' &&
    'timezone_type' in value
  )
    return value.timezone_type === 3 ? `${value.date}[${value.timezone}]` : `${value.date} ${value.timezone}`;
  if (!Array.isArray(value) || ![3, 5, 6, 7].includes(value.length) || !value.every(Number.isInteger))
    return undefined;
  const [year, month, day, hour, minute, second = 0, nanosecond = 0] = value;
  const date = `${padded(year, 4)}-${padded(month)}-${padded(day)}`;
  return hour === undefined
    ? date
    : `${date}T${padded(hour)}:${padded(minute)}:${padded(second)}.${padded(nanosecond, 9)}`;
}
