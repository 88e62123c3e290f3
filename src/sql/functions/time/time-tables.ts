import type { FunctionTable } from '../spark-function.js';
import { TIME_ARITHMETIC } from './time-arithmetic.js';
import { TIME_CONVERSIONS } from './time-conversions.js';
import { TIME_FIELDS } from './time-fields.js';

/** The functions of dates, times and intervals, by subject. */
export const TIME_TABLES: Readonly<Record<string, FunctionTable>> = {
  'Date patterns, time zones and epochs': TIME_CONVERSIONS,
  'Fields of dates and times': TIME_FIELDS,
  'Arithmetic on dates and times': TIME_ARITHMETIC,
};
