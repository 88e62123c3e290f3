import { EventLoopYield } from '../async/event-loop-yield.js';

/** A garbage collection or a growing Map may add its own pause to a stretch, and the sum should stay under 100 ms. */
const STRETCH_MS = 10;

/** Breaks up a loop over all the entries of a store. */
export const statePacer = () => new EventLoopYield(STRETCH_MS);
