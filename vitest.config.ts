// Each test file belongs to one project. The scripts in package.json choose projects, and any file can be run by its name.
import { fileURLToPath } from 'node:url';
import { defineConfig, type TestProjectInlineConfiguration } from 'vitest/config';

const source = (path: string) => fileURLToPath(new URL(`src/${path}`, import.meta.url));
const files = (...names: string[]) => names.map((name) => `test/${name}.test.ts`);

/** These need neither a build nor a server. */
const QUICK = files(
  'calls/driven',
  'frame/*',
  'limits/parsers',
  'options/did-you-mean',
  'options/options',
  'redis/entry-id',
  'schema/plain-paths',
  'schema/shortcuts',
  'schema/value-codec',
  'state/aggregators',
  'state/group-keys',
  'state/model',
  'state/segmented-map',
  'state/slices',
  'state/spark-fixtures',
  'state/unbounded-join',
  'state/waiting-rows',
);

/** These start many processes, or wait for long. */
const SLOW = files(
  'examples',
  'guides',
  'engine/kill',
  'engine/processes',
  'workers/partitioned',
  'workers/slow-link',
  'workers/standby',
  'limits/large-entries',
  'cli/load',
  'observe/command',
  'rewind/copy',
  'workers/repartition',
  'services/idle',
  'services/jobs',
  'state/shared-limit',
);

const POSTGRES = files('postgres/*');
const CONSUMERS = files('consumers/*');

const ENTRY_POINTS = [
  { find: /^millrace$/, replacement: source('index.ts') },
  { find: /^millrace\/testing$/, replacement: source('testing/index.ts') },
  { find: /^millrace\/postgres$/, replacement: source('postgres/index.ts') },
];

/** The copy in the build has no native addon, and the tests of MessagePack must run what users run. */
const BUILT_MSGPACKR = { find: /^msgpackr$/, replacement: source('../dist/vendor/msgpackr.js') };

type Settings = TestProjectInlineConfiguration['test'];

const COMMON: Settings = {
  testTimeout: 60_000,
  hookTimeout: 60_000,
  expect: { poll: { timeout: 30_000, interval: 10 } },
  // Loading the source anew for each file would take a fifth of the run.
  isolate: false,
  restoreMocks: true,
};

/** A project whose tests may use the build and a server. */
const withServer = (settings: Settings) => ({
  resolve: { alias: [...ENTRY_POINTS, BUILT_MSGPACKR] },
  test: { ...COMMON, globalSetup: 'test/support/global-setup.ts', ...settings },
});

export default defineConfig({
  test: {
    // Most tests wait for a server or a child process, so more workers than cores pays.
    maxWorkers: 3,
    projects: [
      { resolve: { alias: ENTRY_POINTS }, test: { ...COMMON, name: 'quick', include: QUICK } },
      // A file that no list names falls into this project, and so into `npm test`.
      withServer({
        name: 'main',
        include: files('**/*'),
        exclude: [...QUICK, ...SLOW, ...POSTGRES, ...CONSUMERS],
      }),
      withServer({ name: 'slow', include: SLOW }),
      withServer({ name: 'postgres', include: POSTGRES }),
      withServer({ name: 'consumers', include: CONSUMERS }),
      withServer({
        name: 'spark',
        include: ['test/spark/*.spark.ts'],
        testTimeout: 600_000,
        hookTimeout: 1_800_000,
      }),
    ],
  },
});
