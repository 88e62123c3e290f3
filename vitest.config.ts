import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string) => fileURLToPath(new URL(`src/${path}`, import.meta.url));

/** These start many processes, or wait for long. `npm run test:slow` runs them, and `npm test` does not. */
const SLOW = [
  'examples',
  'guides',
  'engine/kill',
  'engine/processes',
  'workers/partitioned',
  'workers/standby',
  'limits/large-entries',
  'cli/load',
  'observe/command',
  'rewind/copy',
  'workers/repartition',
  'services/idle',
  'services/jobs',
  'state/shared-limit',
].map((name) => `test/${name}.test.ts`);

/** The files of each command other than `npm test`, which leaves them all out. */
const SUITES = {
  'test:slow': SLOW,
  'test:postgres': ['test/postgres/*.test.ts'],
  'test:consumers': ['test/consumers/*.test.ts'],
};
const script = process.env.npm_lifecycle_event;

export default defineConfig({
  resolve: {
    alias: [
      { find: /^millrace$/, replacement: source('index.ts') },
      { find: /^millrace\/testing$/, replacement: source('testing/index.ts') },
      { find: /^millrace\/postgres$/, replacement: source('postgres/index.ts') },
      // The copy in the build has no native addon, and the tests must run what users run.
      { find: /^msgpackr$/, replacement: source('../dist/vendor/msgpackr.js') },
    ],
  },
  test: {
    include: SUITES[script] ?? ['test/**/*.test.ts'],
    exclude: script === 'test' ? Object.values(SUITES).flat() : [],
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000, interval: 10 } },
    // Most tests wait for a server or a child process, so more workers than cores pays.
    maxWorkers: 3,
    // Loading the source anew for each file would take a fifth of the run.
    isolate: false,
    restoreMocks: true,
  },
});
