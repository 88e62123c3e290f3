// The engines that run Nexmark: how each is started, the settings to try, and what it is told of a query.
import { nodeContender } from '../contender.js';
import { spark } from '../peers/install.js';
import { SCHEMAS, SIDE_INPUT_SCHEMA, WATERMARK_DELAY_MS } from './generator.js';

const SPARK_VIEWS = {
  streams: [
    ...Object.entries(SCHEMAS).map(([key, schema]) => ({ name: key, key, schema })),
    { name: 'bid_again', key: 'bid', schema: SCHEMAS.bid },
  ],
  sideInput: SIDE_INPUT_SCHEMA,
  delayMs: WATERMARK_DELAY_MS,
};

export const MILLRACE = {
  name: 'Millrace',
  install: () => nodeContender('millrace-nexmark'),
  settings: [{}],
  request: (query) => query,
};

export const SPARK = {
  name: 'Spark',
  install(context) {
    const program = spark(context);
    // The default heap of 1 GB is tight for the joins, which hold every bid.
    return { ...program, args: ['--driver-memory', '3g', ...program.args] };
  },
  settings: [1, 2].map((partitions) => ({ partitions, count: 1000 })),
  request: (query) => ({ ...query, ...SPARK_VIEWS, sql: query.sparkSql ?? query.sql }),
};
