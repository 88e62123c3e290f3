// Who races, and in which jobs. A job lists the settings to try: a sweep keeps the fastest, and for latency each is shown.
import { nodeContender } from '../contender.js';
import { runScript } from '../measure.js';
import { CONCURRENCY } from '../service.js';
import * as install from './install.js';

const counts = (...values) => values.map((count) => ({ count }));

const LOOP_JOBS = {
  'stream-to-table': counts(100, 300, 1000, 5000),
  'table-write': counts(100, 1000, 5000),
  'table-read': counts(100, 1000, 5000),
  latency: counts(1000),
};

const SPARK_SETTINGS = [1, 2].flatMap((partitions) => [1000, 10_000].map((count) => ({ partitions, count })));

export const PEERS = {
  millrace: {
    name: 'Millrace',
    install: () => nodeContender('millrace'),
    jobs: {
      'stream-to-table': [{}],
      calls: [{}],
      windowed: [{}],
      json: [{}],
      live: [{}],
      'table-write': [{}],
      'table-read': [{}],
      latency: [{ trigger: 'continuous' }, { trigger: 'default' }],
    },
  },
  // spark-redis does not acknowledge either, so this is the like of it.
  'millrace-noack': {
    name: 'Millrace, ack: false',
    install: () => nodeContender('millrace'),
    jobs: {
      'stream-to-table': [{ ack: false }],
      windowed: [{ ack: false }],
      'windowed-iso': [{ ack: false }],
    },
  },
  'millrace-nested': {
    name: 'Millrace, nested schema',
    install: () => nodeContender('millrace'),
    jobs: { json: [{ nested: true }] },
  },
  'millrace-redis': {
    name: 'Millrace, checkpoint in Redis',
    install: () => nodeContender('millrace'),
    jobs: { live: [{ checkpoint: 'redis://#live' }] },
  },
  specialised: {
    name: 'specialised program',
    install: () => nodeContender('specialised'),
    jobs: { 'windowed-iso': counts(1000, 5000, 10_000) },
  },
  'specialised-live': {
    name: 'specialised live program',
    install: () => nodeContender('specialised-live'),
    jobs: { live: [{}] },
  },
  spark: {
    name: 'Spark',
    install: install.spark,
    // The JVM takes several runs to reach its speed, so it keeps the sweep's process and has more warm-ups.
    extraWarmUps: 3,
    jobs: {
      'stream-to-table': SPARK_SETTINGS,
      windowed: SPARK_SETTINGS,
      'table-write': SPARK_SETTINGS,
      'table-read': SPARK_SETTINGS,
      latency: [{ partitions: 1, count: 1000 }],
    },
  },
  faststream: {
    name: 'FastStream',
    install: install.faststream,
    jobs: { 'stream-to-table': counts(100, 1000, 5000), latency: counts(1000) },
  },
  bullmq: {
    name: 'BullMQ',
    install: () => nodeContender('bullmq', install.bullmqHome()),
    // With all the rows it would take longer than the others together.
    shareOfRows: 0.1,
    enqueue: (...args) => runScript('peers/bullmq-producer.js', install.bullmqHome(), ...args),
    jobs: {
      'stream-to-table': [100, 300, 1000].map((concurrency) => ({ concurrency })),
      calls: [{ concurrency: CONCURRENCY }],
      latency: [{ concurrency: 100 }],
    },
  },
  ioredis: {
    name: 'ioredis loop',
    install: () => nodeContender('ioredis'),
    jobs: {
      ...LOOP_JOBS,
      calls: counts(200, 1000, 5000, 10_000),
      json: counts(100, 300, 1000, 5000),
      live: counts(100),
    },
  },
  'node-redis': { name: 'node-redis loop', install: install.nodeRedis, jobs: LOOP_JOBS },
};
