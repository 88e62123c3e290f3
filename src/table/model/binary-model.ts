import { ValueError } from '../../schema/value-error.js';
import { packValue, unpackValue } from '../../schema/values/binary-value.js';
import { isJavaSerialized } from '../schema/java-schema.js';
import { MERGE_SCRIPT } from './binary-merge.js';
import type { RowModel } from './row-model.js';

/** A byte that neither MessagePack nor UTF-8 ever uses, "M", and the format version. */
const HEADER = Buffer.from([0xc1, 0x4d, 1]);

function unpackRow(bytes: Buffer): unknown[] {
  if (isJavaSerialized(bytes)) {
    throw new ValueError(
      "was written by Spark's binary model, which only Spark can read; have Spark rewrite the table with the hash model",
    );
  }
  if (bytes[0] !== HEADER[0] || bytes[1] !== HEADER[1])
    throw new ValueError('is a string, but not a row of the binary model');
  if (bytes[2] !== HEADER[2])
    throw new ValueError(`has format version ${bytes[2]}, which needs a later Millrace`);
  try {
    const pairs = unpackValue(bytes.subarray(HEADER.length));
    if (Array.isArray(pairs) && pairs.length % 2 === 0) return pairs;
  } catch {
    // Reported below.
  }
  throw new ValueError('is damaged');
}

/** The header, then a MessagePack array of the non-null columns' names and values in turn. */
export const binaryModel: RowModel = {
  keyType: 'string',
  selfContained: true,

  encoder(writers, options) {
    const merges = options.mode === 'merge' && options.keyColumn.length > 0;
    return (commands, key, values, at, ttlMs) => {
      const pairs: unknown[] = [];
      for (let i = 0; i < writers.length; i++) {
        if (values[at + i] !== undefined) pairs.push(writers[i]?.name, values[at + i]);
      }
      const bytes = Buffer.concat([HEADER, packValue(pairs)]);
      if (merges) commands.command('EVAL', MERGE_SCRIPT, 1, key, bytes, ttlMs);
      else commands.list(['SET', key, bytes], ttlMs > 0 ? ['PX', ttlMs] : []);
    };
  },

  fetcher: () => ({
    request: (commands, key) => commands.begin(2).argument('GET').argument(key),
    read(reply, decoder) {
      if (!reply.bulk()) return false;
      const pairs = unpackRow(reply.buffer.subarray(reply.start, reply.end));
      for (let i = 0; i < pairs.length; i += 2) decoder.setValue(String(pairs[i]), pairs[i + 1]);
      return true;
    },
  }),
};
