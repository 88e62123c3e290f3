import { hash } from 'node:crypto';
import { identityOf } from '../../rows/row-values.js';
import { lowerBound } from '../value-order.js';
import { type Aggregator, COUNT, onColumn } from './aggregator-spec.js';
import { plus } from './numeric.js';
import { checkVersion } from './sketch-version.js';

/*
 * A group starts as a sorted list of the hashes of its values, so a group of three values takes three numbers and its
 * count is exact. Past 1,024 hashes it becomes a HyperLogLog of 16,384 one-byte registers, with a standard error of 0.8%.
 * Both forms depend only on the set of values, so the order of rows and the merging of sessions make no difference.
 *
 * The estimate is Otmar Ertl's improved estimator for HyperLogLog, which needs no tables to correct its bias.
 */

const KIND = 'approxCountDistinct';

/** Stands for the layout of a `Sketch`, the hash and the sizes below. */
const VERSION = 1;

type Sketch = [version: number, hashesOrRegisters: number[] | Uint8Array];

const MAX_HASHES = 1024;
const REGISTERS = 2 ** 14;
/** A hash is 14 bits that choose a register, and then these bits, whose leading zeros are counted. */
const TAIL_BITS = 32;

/** The first 46 bits of SHA-256, which is the same on every machine and in every release of Node. */
function hashOf(text: string): number {
  return Math.floor(Number.parseInt(hash('sha256', text).slice(0, 12), 16) / 4);
}

/** One spelling for 9.5, 9.50 and 95e-1. */
function plainDecimal(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  const text = plus(null, value) as string;
  return text.includes('.') ? text.replace(/\.?0*$/, '') : text;
}

function raise(registers: Uint8Array, hashed: number): void {
  const index = Math.floor(hashed / 2 ** TAIL_BITS);
  registers[index] = Math.max(registers[index] as number, Math.clz32(hashed) + 1);
}

function addHash(sketch: Sketch, hashed: number): Sketch {
  const [version, held] = sketch;
  checkVersion(KIND, version, VERSION);
  if (!Array.isArray(held)) {
    raise(held, hashed);
    return sketch;
  }
  const at = lowerBound(held, (other) => other - hashed);
  if (held[at] !== hashed) held.splice(at, 0, hashed);
  if (held.length <= MAX_HASHES) return sketch;
  const registers = Buffer.alloc(REGISTERS);
  for (const each of held) raise(registers, each);
  return [VERSION, registers];
}

function merge(a: Sketch, b: Sketch): Sketch {
  for (const [version] of [a, b]) checkVersion(KIND, version, VERSION);
  const [[, ours], [, theirs]] = [a, b];
  if (Array.isArray(theirs)) return theirs.reduce(addHash, a);
  if (Array.isArray(ours)) return ours.reduce(addHash, b);
  for (let i = 0; i < REGISTERS; i++) ours[i] = Math.max(ours[i] as number, theirs[i] as number);
  return a;
}

/** What the empty registers add to the harmonic sum, given their share of all: x + x² + 2x⁴ + 4x⁸ + … */
function emptyWeight(share: number): number {
  let sum = share;
  for (let power = share * share, factor = 1; power > 1e-30; power *= power, factor *= 2)
    sum += power * factor;
  return sum;
}

function estimate([version, held]: Sketch): number {
  checkVersion(KIND, version, VERSION);
  if (Array.isArray(held)) return held.length;
  const histogram = new Uint32Array(TAIL_BITS + 2);
  for (let i = 0; i < REGISTERS; i++) (histogram[held[i] as number] as number)++;
  const sum = histogram.reduce(
    (total, count, rank) =>
      total + (rank === 0 ? REGISTERS * emptyWeight(count / REGISTERS) : count / 2 ** rank),
    0,
  );
  return Math.max(MAX_HASHES + 1, Math.round(REGISTERS ** 2 / (2 * Math.LN2 * sum)));
}

/**
 * The number of different non-null values: exact up to 1,024, and then within about 2%. A group takes at most 16 KB.
 *
 * @example
 * orders.aggregate({ window: tumbling('at', '1 day'), values: { shops: approxCountDistinct('shop') } });
 */
export function approxCountDistinct<Column extends string>(
  column: Column,
): Aggregator<unknown, Column, number> {
  return onColumn(KIND, column, { type: COUNT }, ({ kind }) => ({
    initial: (): Sketch => [VERSION, []],
    add: (sketch: Sketch, value) =>
      addHash(sketch, hashOf(identityOf(kind === 'decimal' ? plainDecimal(value) : value))),
    merge,
    result: estimate,
  }));
}
