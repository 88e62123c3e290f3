import { entryEncoder } from '../keys/entry-encoder.js';
import type { KeyWriteOptions } from '../keys/keyed-output.js';
import { keyedOutput, keyWriteShape } from '../keys/keyed-output.js';
import { layoutRecorder } from '../keys/partition-layout.js';
import { partitionKeys } from '../keys/partitions.js';
import type { StreamWriteOptions } from '../keys/stream-write-options.js';
import { partitionedKey, streamWriteShape, trimming } from '../keys/stream-write-options.js';
import { parseRedisOptions } from '../redis/address.js';
import type { Column } from '../schema/data-type.js';
import { withFormatOfOptions } from '../schema/formats/format.js';
import { warn } from '../warnings.js';
import type { OutputSink } from './output-sink.js';
import { outputSink } from './output-sink.js';

export interface ToStreamOptions<Row> extends StreamWriteOptions<Row>, Pick<KeyWriteOptions<Row>, 'ttl'> {}

const WHERE = 'toStream';

/**
 * Adds an entry for each row. Without a `format`, it has a field for each column that is not null.
 *
 * @example
 * stream.writeStream(toStream({ key: 'alerts', maxLen: 100_000 }), { checkpoint: 'checkpoints/alerts' });
 */
export function toStream<Row>(options: ToStreamOptions<Row>): OutputSink<Row> {
  return outputSink(WHERE, options, (given) => {
    const parsed = parseRedisOptions(
      WHERE,
      { ...keyWriteShape, ...streamWriteShape },
      withFormatOfOptions(WHERE, given),
    );
    const { key, partitions } = parsed;
    const encoder = (columns: readonly Column[]) => entryEncoder(columns, parsed);
    const output = keyedOutput(
      {
        name: WHERE,
        type: 'stream',
        appends: true,
        encoder,
        commands: (rows) => [...rows],
        after: trimming(WHERE, parsed),
      },
      { ...parsed, key: partitionedKey(WHERE, parsed), partitions: undefined },
    );
    if (typeof key !== 'string') return output;
    if (partitions === undefined) return { ...output, streams: [key] };
    const recordLayout = layoutRecorder(WHERE, parsed);
    return {
      ...output,
      streams: partitionKeys(key, partitions),
      async write(servers, source, identity, ledger) {
        await recordLayout?.(servers.get(parsed.locate), identity?.warn ?? warn);
        await output.write(servers, source, identity, ledger);
      },
    };
  });
}
