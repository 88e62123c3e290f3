import { MillraceError } from '../errors.js';

/** What Millrace uses of a `Pool` of the package `pg`. */
export interface PostgresPool {
  readonly totalCount: number;
  /** Lends a connection. */
  connect(): Promise<PostgresClient>;
}

interface PostgresClient {
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
  release(destroy?: boolean): void;
  on(event: 'error', listener: (error: Error) => void): unknown;
  off(event: 'error', listener: (error: Error) => void): unknown;
}

/** Runs a statement. It gives the text in the column `result` of the first row, which no user's type parser alters. */
export type Run = (text: string, values?: unknown[]) => Promise<string | undefined>;

export const isPool = (value: unknown): value is PostgresPool =>
  typeof (value as PostgresPool | undefined)?.connect === 'function' && 'totalCount' in (value as object);

const pools = new Map<string, PostgresPool>();

/** Sinks have no end, so these pools close idle connections by themselves, and never keep the process alive. */
export async function poolFor(connection: string | PostgresPool): Promise<PostgresPool> {
  if (typeof connection !== 'string') return connection;
  const { default: pg } = await import('pg').catch((cause) => {
    throw new MillraceError('INVALID_OPTION', 'toPostgres needs the package "pg". Run: npm install pg', {
      cause,
    });
  });
  const pool =
    pools.get(connection) ??
    new pg.Pool({
      connectionString: connection,
      fallback_application_name: 'millrace',
      allowExitOnIdle: true,
      connectionTimeoutMillis: 10_000,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
    }).on('error', () => {}); // The pool drops an idle connection that is lost.
  pools.set(connection, pool);
  return pool;
}

/** Marks a failure of `pg` or of the server, as opposed to one of the rows' source. */
export class DatabaseFailure {
  constructor(
    readonly cause: unknown,
    /** Whether COMMIT failed. If its connection was lost, the transaction may have committed all the same. */
    readonly isAtCommit = false,
  ) {}
}

/**
 * Runs `work` in a transaction, which commits if `work` resolves. Otherwise the connection is closed, which rolls back
 * whatever state it is in. An abort closes it too.
 */
export async function inTransaction<Result>(
  pool: PostgresPool,
  signal: AbortSignal | undefined,
  work: (run: Run) => Promise<Result>,
): Promise<Result> {
  // A URL that cannot be parsed makes `connect` throw at once.
  const client = await (async () => pool.connect())().catch((cause) => {
    throw new DatabaseFailure(cause);
  });
  let [isReleased, lost] = [false, undefined as Error | undefined];
  const onError = (error: Error) => {
    lost ??= error;
  };
  const release = (destroy: boolean) => {
    if (!isReleased) client.release(destroy);
    isReleased = true;
  };
  const destroy = () => release(true);
  const run: Run = async (text, values) => {
    signal?.throwIfAborted();
    const { rows } = await client.query(text, values).catch((cause) => {
      signal?.throwIfAborted();
      throw new DatabaseFailure(lost ?? cause, text === 'COMMIT');
    });
    return (rows[0] as { result?: string } | undefined)?.result ?? undefined;
  };
  client.on('error', onError);
  signal?.addEventListener('abort', destroy);
  try {
    await run('BEGIN ISOLATION LEVEL READ COMMITTED');
    const result = await work(run);
    await run('COMMIT');
    client.off('error', onError);
    release(false);
    return result;
  } finally {
    signal?.removeEventListener('abort', destroy);
    destroy();
  }
}
