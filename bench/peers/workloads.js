// The jobs that are judged by their rate: the input that each needs, and the check on its output.
import { checkOrders, fillOrders } from '../orders.js';
import { plainWrite } from '../plain-loops.js';
import {
  checkAndDrop,
  checkMainJob,
  checkRead,
  checkWindows,
  convert,
  fillStream,
  isoReading,
  reading,
  readings,
} from '../readings.js';
import { CALL_MS, CONCURRENCY } from '../service.js';

const fillReadings = (client, rows) => fillStream(client, 'readings', rows);

const checkConverted = (client, rows, { peer }) =>
  peer.enqueue
    ? checkAndDrop(client, 'out', rows, (seq) => convert(reading(seq)))
    : checkMainJob(client, rows);

export const WORKLOADS = {
  'stream-to-table': {
    title: 'Stream to hash table',
    fill: fillReadings,
    check: checkConverted,
  },
  calls: {
    title: `A call of ${CALL_MS} ms for each row, ${CONCURRENCY} at a time`,
    fill: fillReadings,
    check: checkConverted,
  },
  windowed: {
    title: 'Count and average per minute over 1,000 keys',
    fill: fillReadings,
    check: (client, rows) => checkWindows(client, rows),
  },
  'windowed-iso': {
    title: 'Count and average per minute over 100 keys, with ISO timestamps',
    fill: (client, rows) => fillStream(client, 'readings', rows, isoReading),
    check: (client, rows) => checkWindows(client, rows, isoReading),
  },
  json: { title: 'JSON orders to a keyed table', fill: fillOrders, check: checkOrders },
  'table-write': {
    title: 'Table write',
    check: (client, rows) => checkAndDrop(client, 'table', rows, reading),
  },
  'table-read': {
    title: 'Table read',
    fill: (client, rows) => plainWrite(client, readings(rows)),
    check: (_client, rows, { gathered }) => checkRead(gathered, rows),
  },
};
