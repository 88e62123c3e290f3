// The JSON jobs' input, and the check on their output. An order is about 230 bytes of JSON in the field `data`.
import assert from 'node:assert/strict';
import { z } from 'zod';
import { fillStream, send } from './readings.js';

const START = Date.UTC(2025, 0, 1);

export const Order = z.object({
  id: z.int(),
  customer: z.string(),
  status: z.enum(['placed', 'paid', 'shipped']),
  total: z.number(),
  placedAt: z.date(),
  city: z.string(),
  items: z.array(z.object({ sku: z.string(), quantity: z.int(), price: z.number() })),
});

export const order = (id) => ({
  id,
  customer: `customer-${id % 5000}`,
  status: ['placed', 'paid', 'shipped'][id % 3],
  total: (id % 40_000) / 100,
  placedAt: new Date(START + id * 10).toISOString(),
  city: ['Lisbon', 'Nairobi', 'Osaka', 'Toronto'][id % 4],
  items: [1, 2].map((quantity) => ({
    sku: `sku-${(id * quantity) % 900}`,
    quantity,
    price: (id % 5000) / 100,
  })),
});

export const fillOrders = (client, rows) =>
  fillStream(client, 'orders', rows, (id) => ({ data: JSON.stringify(order(id)) }));

/** Millrace writes a time as Spark does, with a space and no zone. */
const isoOf = (text) => (text.endsWith('Z') ? text : `${text.replace(' ', 'T')}Z`);

/** Checks that the table `out` holds each order under its id and that nothing is pending, and resets both. */
export async function checkOrders(client, rows) {
  assert.equal((await client.xpending('orders', 'g'))[0], 0);
  await client.xgroup('DESTROY', 'orders', 'g');
  for (let start = 0; start < rows; start += 5000) {
    const keys = Array.from({ length: Math.min(5000, rows - start) }, (_, i) => `out:${start + i}`);
    const hashes = await send(client.pipeline(keys.map((key) => ['hgetall', key])));
    hashes.forEach(({ customer, status, total, placedAt, city, items }, i) => {
      const found = { id: start + i, customer, status, total: +total, placedAt: isoOf(placedAt), city };
      assert.equal(JSON.stringify({ ...found, items: JSON.parse(items) }), JSON.stringify(order(start + i)));
    });
    await client.del(keys);
  }
  assert.deepEqual(await client.keys('out:*'), []);
  await client.del('_spark:out:schema');
}
