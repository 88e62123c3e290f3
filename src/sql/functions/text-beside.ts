// Spark's rule for text beside another type. The binder applies it to comparisons and CASE, and the function tables apply
// it to `coalesce`, `if`, `nullif` and their like.
import { isNumeric, type SqlType } from '../../duckdb/sql-type.js';
import { DOUBLE, isTime } from './sql-pieces.js';

/** The type that text is cast to when it is compared with a value of this type. */
export const typeOfComparedText = (other: SqlType): SqlType => (other.kind === 'decimal' ? DOUBLE : other);

/** Whether a value of this type becomes text when it is one result of a choice, and another result is text. */
export const yieldsToText = (type: SqlType) => isNumeric(type) || isTime(type);
