import { z } from 'zod/v4';
import { type Duration, duration } from '../../options/duration.js';
import { invalidOption, names, optionsObject, parseOptions } from '../../options/parse-options.js';
import { detached, keyReader, timeReader } from '../../rows/row-values.js';
import type { AnyRow } from '../../schema/data-type.js';
import { typeName } from '../../schema/data-type.js';
import { columnGetter } from '../../schema/own-property.js';
import { show } from '../../show.js';
import type { Entry, KeyedStore } from '../../state/keyed-store.js';
import { visitRow } from '../held-rows.js';
import { canMatch } from '../held-types.js';
import type { Shape } from '../step.js';
import { bound, type StageRows, type Step, type StepOperator, type StepOptions, stepShape } from '../step.js';
import { joinShape, RowJoiner } from './joined-rows.js';
import { bindUnboundedJoin } from './unbounded-join.js';
import { WaitingRows } from './waiting-rows.js';

interface JoinKeys<Key extends string, RightKey extends string, Prefix> extends StepOptions {
  /** The columns that must be equal. Null equals nothing. */
  on: Key | readonly Key[];
  /** Their names on the right, if those differ. */
  rightOn?: RightKey | readonly RightKey[];
  /** Put before the names of the right columns. */
  prefix?: Prefix;
}

interface TimeBound<How> {
  /** How far the right row's time may lie from the left one's, inclusive: either way, or before and after it. */
  within: Duration | { before?: Duration; after?: Duration };
  /** Default: `'inner'`. */
  how?: How;
  ttl?: undefined;
}

interface NoTimeBound {
  within?: undefined;
  how?: 'inner';
  /** How long a row is held for partners, in processing time. Default: for good. */
  ttl?: Duration;
}

export type JoinOptions<Key extends string, RightKey extends string, How, Prefix> = JoinKeys<
  Key,
  RightKey,
  Prefix
> &
  (TimeBound<How> | NoTimeBound);

const KIND = 'join';

const schema = optionsObject({
  ...stepShape,
  ...joinShape,
  on: names,
  rightOn: names.optional(),
  within: z
    .union(
      [
        duration().transform((ms) => ({ before: ms, after: ms })),
        optionsObject({ before: duration().default(0), after: duration().default(0) }),
      ],
      'a duration, or { before, after }',
    )
    .optional(),
  ttl: duration(1).optional(),
});

type Within = { before: number; after: number };

type Options = z.output<typeof schema> & { within: Within };

/** A row that waits for partners. */
type Waiting = [side: 0 | 1, key: string, time: number, row: AnyRow, matched: boolean];

/** Holds the names of the right columns seen so far, for the nulls of unmatched rows. */
const RIGHT_NAMES = 'columns';

function joinOperator(
  store: KeyedStore<Waiting>,
  options: Options,
  timeColumns: readonly string[],
  joiner: RowJoiner,
): StepOperator {
  const { on, rightOn = on, within, how } = options;
  const sides = [on, rightOn].map((columns, side) => ({
    keyOf: keyReader(columns),
    getters: columns.map(columnGetter),
    timeOf: timeReader(timeColumns[side] as string),
    /** The bounds on a partner's time, less one's own. */
    bounds: side === 0 ? [-within.before, within.after] : [-within.after, within.before],
    waiting: new WaitingRows<Entry<Waiting>>(),
  }));
  type Side = (typeof sides)[number];
  const index = (entry: Entry<Waiting>) => {
    const [side, key, time] = entry.value;
    (sides[side] as Side).waiting.add(key, time, entry);
  };
  for (const entry of store.entries()) if (entry.key !== RIGHT_NAMES) index(entry);

  function rightNames({ rows, columns }: StageRows): string[] {
    const names = store as unknown as KeyedStore<string[]>;
    const known = names.get(RIGHT_NAMES)?.value ?? [];
    if (how !== 'left') return known;
    const seen = [
      ...new Set([...known, ...columns.map(({ name }) => name), ...rows.flatMap((row) => Object.keys(row))]),
    ];
    if (seen.length > known.length)
      names.touch(Object.assign(names.get(RIGHT_NAMES) ?? names.add(RIGHT_NAMES, []), { value: seen }));
    return seen;
  }

  /** Matches a row with those that wait on the other side, and has it wait for more. */
  function pair(id: string, side: 0 | 1, row: AnyRow, time: number, output: AnyRow[]): void {
    const {
      keyOf,
      bounds: [earliest = 0, latest = 0],
    } = sides[side] as Side;
    const waiting: Waiting = [side, keyOf(row), time, detached(row), false];
    const others = (sides[1 - side] as Side).waiting;
    for (const partner of others.between(waiting[1], time + earliest, time + latest)) {
      const [, , , partnerRow, wasMatched] = partner.value;
      output.push(
        side === 0 ? joiner.matched(row, detached(partnerRow)) : joiner.matched(detached(partnerRow), row),
      );
      waiting[4] = true;
      partner.value[4] = true;
      if (!wasMatched) store.touch(partner);
    }
    index(store.add(id, waiting, Math.floor(time + latest) + 1));
  }

  return ([left, right = left], { batchId, lateBefore, watermark, drop }) => {
    const output: AnyRow[] = [];
    const nulls = rightNames(right);
    for (const side of [0, 1] as const) {
      const { getters, timeOf } = sides[side] as Side;
      for (const [position, row] of (side === 0 ? left : right).rows.entries()) {
        const time = timeOf(row);
        const outer = side === 0 && how === 'left';
        if (time === undefined ? !outer : time < (lateBefore[side] as number)) drop(row, side);
        else if (time !== undefined && getters.every((get) => (get(row) ?? null) !== null))
          pair(`${batchId}.${side}.${position}`, side, row, time, output);
        else if (outer) output.push(joiner.unmatched(row, nulls));
      }
    }
    const expired = store.evict(watermark).map(({ value }) => value);
    // The rows of a side expire in the order of their times. Going backwards removes all those of a key in one cut.
    for (const [side, key, time] of expired.toReversed()) (sides[side] as Side).waiting.removeUpTo(key, time);
    for (const [side, , , row, matched] of expired) {
      if (side === 0 && how === 'left' && !matched) output.push(joiner.unmatched(row, nulls));
    }
    return joiner.flow(output, left, right);
  };
}

function checkKeyTypes(left: Shape, right: Shape, on: readonly string[], rightOn: readonly string[]): void {
  for (const [i, name] of on.entries()) {
    const a = left.columns?.find((column) => column.name === name);
    const b = right.columns?.find((column) => column.name === rightOn[i]);
    if (a && b && !canMatch(a.type, b.type))
      throw invalidOption(
        KIND,
        `the left key ${show(a.name)} is of type ${typeName(a.type)} and the right key ${show(b.name)} of type ${typeName(b.type)}, so no rows could ever match. Give both keys one type.`,
      );
  }
}

/** SQL states its bounds on columns of its choice, and both may lie on one side of the left row's time. */
export function joinStep(input: unknown, stated?: Within & { columns: readonly string[] }): Step {
  const parsed = parseOptions(KIND, schema, input);
  const within = stated ? { before: stated.before, after: stated.after } : parsed.within;
  const { name, on, rightOn = on, how, prefix, ttl } = parsed;
  if (on.length !== rightOn.length)
    throw invalidOption(
      KIND,
      `"rightOn" must name ${on.length} columns, as "on" does, but names ${rightOn.length}.`,
    );
  if (within && ttl !== undefined)
    throw invalidOption(
      KIND,
      '"ttl" is for a join with no time bound, and with "within" the watermark forgets rows. Remove one of the two.',
    );
  if (!within && how === 'left')
    throw invalidOption(
      KIND,
      'a left join emits an unmatched row once no partner can come, and with no time bound one always can. Add "within", or use an inner join.',
    );
  const joiner = new RowJoiner(KIND, rightOn, prefix);
  return {
    kind: KIND,
    name,
    reads: [on, rightOn],
    bind([left, right = left], mode) {
      checkKeyTypes(left, right, on, rightOn);
      if (!within) return bindUnboundedJoin(left, right, { on, rightOn, ttl, joiner });
      if (mode !== 'append')
        throw invalidOption(
          KIND,
          `a join of two streams in event time needs outputMode "append", but the mode is "${mode}".`,
        );
      const [a, b] = [left.eventTime, right.eventTime];
      if (!a || !b)
        throw invalidOption(
          KIND,
          `the ${a ? 'right' : 'left'} stream has no watermark, so no row could ever be forgotten. Add withWatermark to both.`,
        );
      const timeColumns = stated?.columns ?? ([a.columns[0], b.columns[0]] as string[]);
      if (![a, b].every(({ columns }, side) => columns.includes(timeColumns[side] as string)))
        throw invalidOption(KIND, 'its time bounds must be on the columns that have the watermarks.');
      const reach = Math.ceil(Math.max(within.before, within.after, 0));
      const lag = Math.max(a.lag, b.lag) + reach;
      return bound<Waiting>({
        shape: {
          columns: left.columns &&
            right.columns && [...left.columns, ...joiner.added(left.columns, right.columns)],
          eventTime: {
            ...a,
            columns: [...a.columns, ...b.columns.map((column) => prefix + column)],
            lag,
            held: true,
          },
          revises: false,
          partitions: [...left.partitions, ...right.partitions],
        },
        signature: { on, rightOn, within, how, timeColumns },
        reach: reach + 1,
        visitHeld({ key, value }, visit) {
          if (key !== RIGHT_NAMES) visitRow(value[3], value[0], value[0] === 0 ? on : rightOn, visit);
        },
        contents: (store) =>
          [...store.entries()]
            .filter(({ key }) => key !== RIGHT_NAMES)
            .map(({ value: [side, , , row] }) => ({ side: side === 0 ? 'left' : 'right', row })),
        create: (store) => joinOperator(store, { ...parsed, within }, timeColumns, joiner),
      });
    },
  };
}
