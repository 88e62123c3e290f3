import { DDSketch } from '@datadog/sketches-js';
import { z } from 'zod/v4';
import { optionsObject, parseOptions } from '../../options/parse-options.js';
import { lowerBound } from '../value-order.js';
import { type Aggregator, onColumn } from './aggregator-spec.js';
import { toNumber } from './numeric.js';
import { checkVersion } from './sketch-version.js';

/*
 * A DDSketch counts values in bins that are each 2% wide, so the middle of a bin is within 1% of every value in it.
 * Latencies from 1 ms to 10 s fill at most 466 bins, however many there are. Counts only add up, so the sketch is the
 * same for any order of rows and any merging of sessions.
 *
 * The library maps values to bins, and the counts are kept here. Its own stores are dense class instances, which a
 * checkpoint cannot hold, and its merge leaves out the negative values.
 */

const KIND = 'approxPercentile';

/** Stands for the layout of a `Sketch`, and for the accuracy and the numbering of the bins below. */
const VERSION = 1;

/** `bins` are those in use, in ascending order. The extremes leave NaN out. */
type Sketch = [version: number, bins: number[], counts: number[], min: number, max: number];

/** A little under 1%, which leaves room for rounding. */
const { mapping } = new DDSketch({ relativeAccuracy: 0.0099 });

/** The keys of finite doubles lie within ±38,000. Shifted by this, a bin has the sign of its values, and zero has bin 0. */
const SHIFT = 40_000;
const INFINITE_BIN = 2 * SHIFT;
/** As in Spark, NaN is above all numbers. */
const NAN_BIN = INFINITE_BIN + 1;

function binOf(value: number): number {
  if (Number.isNaN(value)) return NAN_BIN;
  if (value === 0) return 0;
  return Math.sign(value) * (Number.isFinite(value) ? mapping.key(Math.abs(value)) + SHIFT : INFINITE_BIN);
}

function middleOf(bin: number): number {
  if (bin === NAN_BIN) return Number.NaN;
  return bin === 0 ? 0 : Math.sign(bin) * mapping.value(Math.abs(bin) - SHIFT);
}

function addToBin([version, bins, counts]: Sketch, bin: number, count: number): void {
  checkVersion(KIND, version, VERSION);
  const at = lowerBound(bins, (held) => held - bin);
  if (bins[at] === bin) {
    counts[at] = (counts[at] as number) + count;
  } else {
    bins.splice(at, 0, bin);
    counts.splice(at, 0, count);
  }
}

function widen(sketch: Sketch, min: number, max: number): Sketch {
  if (min < sketch[3]) sketch[3] = min;
  if (max > sketch[4]) sketch[4] = max;
  return sketch;
}

function add(sketch: Sketch, given: unknown): Sketch {
  const value = toNumber(given) + 0; // Adding zero turns -0 into 0.
  addToBin(sketch, binOf(value), 1);
  return widen(sketch, value, value);
}

function merge(sketch: Sketch, [version, bins, counts, min, max]: Sketch): Sketch {
  checkVersion(KIND, version, VERSION);
  for (const [i, bin] of bins.entries()) addToBin(sketch, bin, counts[i] as number);
  return widen(sketch, min, max);
}

function percentile([version, bins, counts, min, max]: Sketch, p: number): number | null {
  checkVersion(KIND, version, VERSION);
  const total = counts.reduce((sum, count) => sum + count, 0);
  if (total === 0) return null;
  const rank = Math.max(1, Math.ceil(p * total));
  let at = 0;
  for (let seen = counts[0] as number; seen < rank; seen += counts[at] as number) at++;
  const middle = middleOf(bins[at] as number);
  if (Number.isNaN(middle)) return middle;
  return rank === 1 ? min : rank === total ? max : Math.min(Math.max(middle, min), max);
}

const share = optionsObject({ p: z.number('a number from 0 to 1').min(0).max(1) });

/**
 * Within 1% of the least value that has a share `p` of the non-null values at or below it, in bounded memory.
 *
 * @example
 * orders.aggregate({ by: ['shop'], values: { median: approxPercentile('amount', 0.5) } });
 */
export function approxPercentile<Column extends string>(
  column: Column,
  p: number,
): Aggregator<unknown, Column, number | null> {
  parseOptions(KIND, share, { p });
  // The sketch serves any `p`, so the signature leaves it out, and a running program may change it.
  return onColumn(KIND, column, { type: { kind: 'double' } }, () => ({
    initial: (): Sketch => [VERSION, [], [], Infinity, -Infinity],
    add,
    merge,
    result: (sketch) => percentile(sketch, p),
  }));
}
