import { z } from 'zod/v4';
import type { QueryEvent } from '../engine/query-event.js';
import type { Reporter } from '../engine/reporter.js';
import { isError, MillraceError } from '../errors.js';
import { safeText } from '../safe-text.js';
import { warn } from '../warnings.js';

/**
 * What `connect({ logger })` takes: pino, or anything whose methods take an object and then a message.
 *
 * @example
 * const logger: Logger = pino({ level: 'info' });
 * const mill = connect({ logger });
 */
export interface Logger {
  /** Receives a line for each committed batch. */
  debug(fields: object, message: string): void;
  /** Receives starts, stops and takeovers. */
  info(fields: object, message: string): void;
  /** Receives warnings and retries. */
  warn(fields: object, message: string): void;
  /** Receives the error that ended a query. */
  error(fields: object, message: string): void;
}

/** In characters, for a stack or a process warning. */
const LONGEST = 8000;
const LEVELS = ['debug', 'info', 'warn', 'error'] as const;

export const loggerOption = z.object({
  logger: z
    .custom<Logger>(
      (value) => LEVELS.every((level) => typeof (value as Logger | null)?.[level] === 'function'),
      'an object with the methods debug, info, warn and error, such as pino(),',
    )
    .optional(),
});

/** A cause may hold a client's options or a command's arguments, so only its stack is passed on. */
function loggable({ code, message, retriable, stack, cause }: MillraceError): MillraceError {
  const copy = new MillraceError(code, safeText(message), { retriable });
  copy.stack = safeText(isError(cause) ? `${stack}\nCaused by: ${cause.stack}` : `${stack}`, LONGEST);
  return copy;
}

function lineOf(
  event: Exclude<QueryEvent, { type: 'calls' }>,
): [level: keyof Logger, message: string, fields?: object] {
  switch (event.type) {
    case 'started':
      return ['info', 'Query started'];
    case 'stopped':
      return ['info', 'Query stopped'];
    case 'standby':
      return ['info', 'Query is standing by for another copy'];
    case 'takeover':
      return ['info', 'Query has taken over'];
    case 'task-taken':
      return ['info', 'Task taken'];
    case 'task-left':
      return ['info', 'Task left'];
    case 'recovered':
      return ['info', 'Query has recovered'];
    case 'progress':
      return ['debug', `Batch ${event.progress.batchId} committed`, { progress: event.progress }];
    case 'dead-letters':
      return ['debug', 'Dead letters written', { key: event.letters.key, count: event.letters.count }];
    case 'warning':
      return ['warn', safeText(event.message), { code: event.code }];
    case 'retry': {
      const err = loggable(event.error);
      return ['warn', `Query will retry: ${err.message}`, { code: err.code, failures: event.failures, err }];
    }
    case 'failed': {
      const err = loggable(event.error);
      return ['error', `Query has failed: ${err.message}`, { code: err.code, err }];
    }
  }
}

/** Logs a query's events. Without a logger, those that must not go unseen become process warnings. */
export function logEvents({ events, plan, runId }: Reporter, logger: Logger | undefined): void {
  const query = plan.settings.name;
  let queryId: string | undefined;
  events.subscribe((event) => {
    if (event.type === 'started') queryId = event.run.queryId;
    if (event.type === 'calls') return;
    if (logger) {
      const [level, message, fields] = lineOf(event);
      const about = { query, queryId, runId, ...(event.task !== undefined && { task: event.task }) };
      // Whether the logger throws or rejects, that is no reason to fail the query.
      (async () => logger[level]({ event: event.type, ...about, ...fields }, message))().catch(() => {});
    } else if (event.type === 'warning') {
      warn(event.code, safeText(event.message, LONGEST));
    } else if (event.type === 'failed' && !event.awaited) {
      warn(
        event.error.code,
        safeText(`Query ${query ?? queryId} has failed: ${event.error.message}`, LONGEST),
      );
    }
  });
}
