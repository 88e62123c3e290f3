import pg from 'pg';
import { afterAll, beforeAll, beforeEach } from 'vitest';
import { startPostgres } from '../support/postgres.js';

/** Gives a test file its own PostgreSQL server, emptied before each test. */
export function usePostgres() {
  const db = {
    server: undefined,
    url: undefined,
    pool: undefined,
    sql: async (text, values?) => (await db.pool.query(text, values)).rows,
    /** The values of the first column. */
    column: async (text) => (await db.sql(text)).map((row) => Object.values(row)[0]),
  };
  beforeAll(async () => {
    db.server = await startPostgres();
    db.url = db.server.url;
    db.pool = new pg.Pool({ connectionString: db.url }).on('error', () => {});
  }, 300_000);
  beforeEach(() => db.sql('DROP SCHEMA public CASCADE; CREATE SCHEMA public'));
  afterAll(async () => {
    await db.pool.end();
    await db.server.stop();
  });
  return db;
}
