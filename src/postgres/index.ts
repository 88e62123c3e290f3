export { type PostgresOptions, toPostgres } from './postgres-sink.js';
