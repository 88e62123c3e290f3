import type { Json } from '../json.js';

/** A position in each partition of a source. For Redis Streams a partition is a key. */
export type Offsets = ReadonlyMap<string, Json>;

/** The part of one partition that a batch covers: what follows `from`, up to and including `to`. */
export type OffsetRange = {
  readonly partition: string;
  readonly from: Json;
  readonly to: Json;
  readonly count: number;
  /** Whatever else the source needs in order to read the same rows again. */
  readonly detail?: Json;
};

/** A partition's name among those of all the sources. The first source's keep their own. */
export function qualifiedPartition(source: number, partition: string): string {
  return source === 0 && !partition.startsWith('#') ? partition : `#${source}:${partition}`;
}

export function qualifiedRange(source: number, range: OffsetRange): OffsetRange {
  const partition = qualifiedPartition(source, range.partition);
  return partition === range.partition ? range : { ...range, partition };
}

const SOURCE_PREFIX = /^#(\d+):/;

export const sourceIndexOf = (qualified: string) => Number(SOURCE_PREFIX.exec(qualified)?.[1] ?? 0);

/** The name that a partition has within its source. */
export const localPartition = (qualified: string) => qualified.replace(SOURCE_PREFIX, '');

function partitionWithin(source: number, qualified: string): string | undefined {
  return sourceIndexOf(qualified) === source ? localPartition(qualified) : undefined;
}

/** One source's share of some ranges, under its own names. */
export function rangesOf(source: number, ranges: readonly OffsetRange[]): OffsetRange[] {
  return ranges.flatMap((range) => {
    const partition = partitionWithin(source, range.partition);
    return partition === undefined ? [] : [{ ...range, partition }];
  });
}

/** One source's share of some offsets, under its own names. */
export function offsetsOf(source: number, all: Offsets): Offsets {
  return new Map(
    [...all].flatMap(([qualified, offset]) => {
      const partition = partitionWithin(source, qualified);
      return partition === undefined ? [] : [[partition, offset] as const];
    }),
  );
}

export const rowsIn = (ranges: readonly OffsetRange[]) => ranges.reduce((sum, { count }) => sum + count, 0);

/** The time before which these ranges leave no entry unread, as far as their entry ids tell. It is 0 if they do not. */
export function earliestEnd(ranges: readonly OffsetRange[], now: number): number {
  const times = ranges.map(({ to }) =>
    Number(/^(\d+)-\d+$/.exec(String((to as { id?: Json } | null)?.id))?.[1]),
  );
  return times.length > 0 && times.every((time) => time <= now) ? times.reduce((a, b) => Math.min(a, b)) : 0;
}
