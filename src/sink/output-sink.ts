import { Frame } from '../frame/frame.js';
import { OptionBag } from '../options/text-options.js';
import type { RedisOptions } from '../redis/address.js';
import type { Output, Writable } from '../rows/output.js';
import type { Sink } from './sink.js';

/** A sink that writes to Redis, PostgreSQL or files. `frame.writeTo` takes these too. */
export type OutputSink<Row> = Sink<Row> & Writable<Row>;

/** Makes a sink of an output. `checkpointLocation` among spark-redis's options is left for the query to use. */
export function outputSink<Row>(
  name: string,
  input: RedisOptions,
  build: (options: unknown) => Output,
): OutputSink<Row> {
  const bag = new OptionBag(input?.options ?? {});
  const checkpoint = bag.take('checkpointLocation');
  const output = build(checkpoint === undefined ? input : { ...input, options: bag.rest() });
  const sink: Sink<Row> = {
    description: name,
    checkpoint,
    output,
    write: (batch) => Frame.writeOutput(batch, () => output),
  };
  return sink as OutputSink<Row>;
}
