import { randomInt, randomUUID } from 'node:crypto';
import { connect } from 'millrace';
import { layout } from './schema.js';

async function main() {
  const mill = connect();
  const orders = Array.from({ length: 10 }, (_, i) => ({
    id: randomUUID(),
    customer: i % 3 === 0 ? 'ada' : 'bo',
    cents: randomInt(100, 10_000),
    at: new Date(),
  }));
  try {
    await mill.producer({ key: 'shop:orders', ...layout }).sendAll(orders);
    console.log(`Sent ${orders.length} orders.`);
  } finally {
    await mill.close();
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
