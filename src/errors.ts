import { inspect, types } from 'node:util';

/** Every code that a {@link MillraceError} can carry. */
export type ErrorCode =
  | 'INVALID_OPTION'
  | 'INVALID_SQL'
  | 'INVALID_PIPELINE'
  | 'BAD_ROW'
  | 'DATA_LOSS'
  | 'CHECKPOINT_LOCKED'
  | 'CHECKPOINT_CORRUPT'
  | 'CHECKPOINT_INCOMPATIBLE'
  | 'CHECKPOINT_FAILED'
  | 'GROUP_IN_USE'
  | 'GROUP_MOVED'
  | 'STATE_LIMIT'
  | 'LATE_ROW'
  | 'WATERMARK_STALLED'
  | 'TABLE_EXISTS'
  | 'SCHEMA_MISMATCH'
  | 'READ_FAILED'
  | 'WRITE_FAILED'
  | 'COMMAND_FAILED'
  | 'CONNECTION_FAILED'
  | 'AUTH_FAILED'
  | 'USER_CODE_FAILED'
  | 'BATCH_TIMEOUT'
  | 'BATCH_STALLED'
  | 'REPLAY_DIFFERS'
  | 'CLOSED';

/**
 * The one error type that Millrace throws. A query retries those that are `retriable`, so a sink
 * can throw one to have its batch run again.
 *
 * @example
 * throw new MillraceError('WRITE_FAILED', 'The warehouse is busy.', { cause, retriable: true });
 */
export class MillraceError extends Error {
  override readonly name = 'MillraceError';
  readonly code: ErrorCode;
  readonly retriable: boolean;

  constructor(code: ErrorCode, message: string, options: { cause?: unknown; retriable?: boolean } = {}) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined);
    this.code = code;
    this.retriable = options.retriable ?? false;
  }
}

/** Under Jest, the errors of Node's own modules come from another realm, and fail `instanceof`. */
export const isError = (value: unknown): value is Error =>
  value instanceof Error || types.isNativeError(value);

export function messageOf(error: unknown): string {
  return isError(error) ? error.message : show(error);
}

/** An error's message with those of its causes, since `fetch` and the like say little themselves. */
export function reasonOf(error: unknown, depth = 3): string {
  const inner = isError(error)
    ? error.name === 'AggregateError'
      ? (error as AggregateError).errors[0]
      : error.cause
    : undefined;
  const own = messageOf(error) || (systemCode(error) ?? (error as Error).name);
  const cause = inner === undefined || depth === 0 ? '' : reasonOf(inner, depth - 1);
  return own.includes(cause) ? own : `${own} (${cause})`;
}

/** The `code` of a system error, such as ENOENT. */
export function systemCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Whether recursion ran out of room, as that of a regular expression does on megabytes of text. */
export function isStackOverflow(error: unknown): boolean {
  return error instanceof RangeError && error.message.includes('call stack');
}

/** Passes our own errors on, and wraps whatever else a user's function threw. */
export function fromUserCode(error: unknown, where: string): MillraceError {
  if (error instanceof MillraceError) return error;
  return new MillraceError('USER_CODE_FAILED', `${where} threw: ${messageOf(error)}`, { cause: error });
}

/** The same error, with a further sentence. */
export function withNote({ code, message, cause, retriable }: MillraceError, note: string): MillraceError {
  return new MillraceError(code, `${message.replace(/(?<![.!?])$/, '.')} ${note}`, { cause, retriable });
}

/** A URL that `inspect` has cut before the "@" by which a password is known. */
const CUT_PASSWORD = /(:\/\/[^\s/:@]*:)[^\s@]*(?=['"`]\.\.\. \d+ more)/g;

/** A value as an error message quotes it: short, and on one line. */
export function show(value: unknown): string {
  if (typeof value === 'string') {
    const text = withoutPasswords(value.slice(0, 2000));
    return JSON.stringify(text.length > 120 ? `${text.slice(0, 120)}…` : text);
  }
  const text = inspect(value, {
    depth: 1,
    maxArrayLength: 8,
    maxStringLength: 40,
    breakLength: Infinity,
    compact: true,
  }).replace(CUT_PASSWORD, '$1***');
  return text.length > 400 ? `${text.slice(0, 400)}…` : text;
}

/** Masks the password of each URL or connection string in a text, whether it comes before the host or as a parameter. */
export function withoutPasswords(text: string): string {
  return text.replace(/(:\/\/[^\s/:@]*:)\S*@/g, '$1***@').replace(/([?&,]password=)[^\s&,'"]+/gi, '$1***');
}

export type Warn = (code: ErrorCode, message: string) => void;

export function warn(code: ErrorCode, message: string): void {
  process.emitWarning(message, { type: 'MillraceWarning', code });
}
