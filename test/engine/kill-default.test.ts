// This is the central promise, so `npm test` checks it. The other kill tests are in kill.test.ts, among the slow tests.
import { it } from 'vitest';
import { useRedis } from '../support/harness.js';
import { killAtEachStep } from '../support/kills.js';

const t = useRedis();

it('loses no row and doubles none, at whichever step SIGKILL comes', () => killAtEachStep(t, 'default', {}));
