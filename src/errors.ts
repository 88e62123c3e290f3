import { types } from 'node:util';
import { show } from './show.js';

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
  | 'CLOSED'
  | 'INTERNAL';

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

/** Another query holds something that this query needs. `problem` is the message without its remedy. */
export class InUse extends MillraceError {
  constructor(
    code: ErrorCode,
    readonly problem: string,
    remedy: string,
    retriable = false,
  ) {
    super(code, `${problem} ${remedy}`, { retriable });
  }
}

/** The same error, with a further sentence. */
export function withNote({ code, message, cause, retriable }: MillraceError, note: string): MillraceError {
  return new MillraceError(code, `${message.replace(/(?<![.!?])$/, '.')} ${note}`, { cause, retriable });
}
