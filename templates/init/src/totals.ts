import { count, type Stream, sum } from 'millrace';
import { filter } from 'rxjs';
import type { Order } from './schema.js';

/** The job's logic. It takes a stream, so that a test can give it one without Redis. */
export const totals = (orders: Stream<Order>) =>
  orders
    .pipe(filter((order) => order.cents > 0))
    .aggregate({ name: 'totals', by: 'customer', values: { orders: count(), cents: sum('cents') } });
