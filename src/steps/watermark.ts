import { localPartition } from '../checkpoint/offsets.js';
import { type Duration, duration } from '../options/duration.js';
import { invalidOption, nonEmptyText, optionsObject, parseOptions } from '../options/parse-options.js';
import { toStream } from '../sink/stream-sink.js';
import { bound, type Step, type StepOptions, stepShape } from './step.js';

export interface WatermarkOptions extends StepOptions {
  /** A stream on the main connection, to which late rows are added. */
  lateTo?: string;
  /** A stream that is quiet for this long no longer holds the watermark back. When all are, what is open closes. */
  idleTimeout?: Duration;
  /** A row dated more than this after the processing time does not move the watermark. */
  maxAhead?: Duration;
}

const KIND = 'withWatermark';

const schema = optionsObject({
  column: nonEmptyText,
  delay: duration(),
  options: optionsObject({
    ...stepShape,
    lateTo: nonEmptyText.optional(),
    idleTimeout: duration(1).optional(),
    maxAhead: duration().optional(),
  }),
});

export interface WatermarkStep extends Step {
  readonly column: string;
  readonly delay: number;
  readonly idleTimeout: number;
  readonly maxAhead: number;
}

export const isWatermark = (step: Step): step is WatermarkStep => step.kind === KIND;

/** Its state is the latest event time of each partition, which `WatermarkInput` keeps. */
export function watermarkStep(
  givenColumn: unknown,
  givenDelay: unknown,
  givenOptions: unknown = {},
): WatermarkStep {
  const { column, delay } = parseOptions(KIND, schema.omit({ options: true }), {
    column: givenColumn,
    delay: givenDelay,
  });
  const {
    name,
    lateTo,
    idleTimeout = Infinity,
    maxAhead = Infinity,
  } = parseOptions(KIND, schema.shape.options, givenOptions);
  const eventTime = {
    columns: [column],
    delay,
    lag: 0,
    held: false,
    lateTo: lateTo === undefined ? undefined : toStream({ key: lateTo }).output,
  };
  return {
    kind: KIND,
    name,
    reads: [[column]],
    column,
    delay,
    idleTimeout,
    maxAhead,
    bind([input]) {
      if (input.partitions.some((partition) => localPartition(partition) === lateTo))
        throw invalidOption(KIND, 'rows in "lateTo" would be read again without end. Use another key.');
      if (input.hasWatermark)
        throw invalidOption(
          KIND,
          'this stream has a watermark already. Give each stream one, before its first stateful step.',
        );
      return bound<number>({
        shape: { ...input, eventTime },
        signature: { column },
        create:
          () =>
          ([flow]) =>
            flow,
      });
    },
  };
}
