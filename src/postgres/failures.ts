import { MillraceError, messageOf, reasonOf, systemCode } from '../errors.js';
import { safeText } from '../safe-text.js';
import { show, withoutPasswords } from '../show.js';
import type { DatabaseFailure } from './transaction.js';

/** What `pg` adds to an error that the server has sent. */
interface ServerError {
  readonly severity?: string;
  readonly code?: string;
  readonly detail?: string;
}

/** These patterns match SQLSTATE codes. */
const LOST = /^(08|57P0[1235]|25P0[34]|53300)/;
/** Deadlocks, lock and statement timeouts, a lack of resources, and a primary that has become a replica. */
const PASSING = /^(40|55P03|57014|53|25006)/;
/** Equal keys, a value that does not fit, a constraint, a row too large to index, a view's check, and a trigger's exception. */
const ROW_REFUSED = /^(21000|22|23|54000|44|P0)/;
const WRONG_SETUP = /SASL|SSL|TLS|CERT|Invalid URL|URI malformed|ENOENT.*open|after calling end/i;

const REMEDIES: Record<string, string> = {
  '3D000': 'Create the database, or correct the URL.',
  '428C9': 'PostgreSQL generates that column, so name it in the option "omit".',
  '42501': 'Grant the user what PostgreSQL names here. docs/postgres.md lists the privileges.',
  '42P10': 'Give the columns of keyColumn a primary key or a unique constraint.',
};

const sqlState = ({ cause }: DatabaseFailure) =>
  (cause as ServerError).severity === undefined ? undefined : (cause as ServerError).code;

export const isRowRefused = (failure: DatabaseFailure) => ROW_REFUSED.test(sqlState(failure) ?? '');

/** `note` is a further sentence, such as the one that names a refused row. */
export function errorOf(table: string, failure: DatabaseFailure, note?: string): MillraceError {
  const { cause } = failure;
  const state = sqlState(failure);
  const { detail } = cause as ServerError;
  const reason = state ? [messageOf(cause), detail].filter(Boolean).join('. ') : reasonOf(cause);
  const message = (...rest: (string | undefined)[]) =>
    [
      `Cannot write to the PostgreSQL table ${show(table)}: ${safeText(withoutPasswords(reason)).replace(/\.$/, '')}.`,
      ...rest,
    ]
      .filter(Boolean)
      .join(' ');
  if (state?.startsWith('28'))
    return new MillraceError('AUTH_FAILED', message('Check the user and the password in "connection".'), {
      cause,
    });
  if (!state && WRONG_SETUP.test(`${reason} ${systemCode(cause)}`))
    // Such a cause may quote the URL, so it is left out.
    return new MillraceError(
      'CONNECTION_FAILED',
      message('Check the option "connection". In a URL, a password must be percent-encoded.'),
    );
  if (!state || LOST.test(state))
    return new MillraceError(
      'CONNECTION_FAILED',
      message('Check that the server is running and can be reached.'),
      {
        cause,
        retriable: true,
      },
    );
  return new MillraceError('WRITE_FAILED', message(note, REMEDIES[state]), {
    cause,
    retriable: PASSING.test(state),
  });
}
