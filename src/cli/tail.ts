import { Millrace } from '../millrace.js';
import { invalidOption } from '../options/parse-options.js';
import { describeAddress } from '../redis/address.js';
import { BEGINNING, parseId } from '../redis/entry-id.js';
import { limitsOf } from '../redis/limits.js';
import { CommandWriter } from '../redis/protocol/command-writer.js';
import { NO_ROW } from '../schema/formats/entry-format.js';
import { formatNamed } from '../schema/formats/format.js';
import { jsonText } from '../schema/formats/portable.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';
import { mismatchWarner } from '../source/bad-rows.js';
import { Entries } from '../source/stream/entries.js';
import { describeEntry, fieldRows, payloadRows } from '../source/stream/entry-rows.js';
import { fetchStreamInfo } from '../source/stream/stream-info.js';
import { parseStreamOptions } from '../source/stream/stream-options.js';
import { warn } from '../warnings.js';
import { type ServerFlags, say, withMillrace } from './context.js';
import { fieldsAsJson, print } from './print.js';

interface TailFlags extends ServerFlags {
  from?: string;
  follow: boolean;
  format?: string;
  field?: string;
  schema?: string;
  epochUnit?: string;
}

/** Gives an entry's line, if it has one. An entry that cannot be decoded is printed as it is, after a warning. */
function printer({
  format,
  field,
  schema,
  epochUnit,
}: TailFlags): (entries: Entries, index: number) => string | undefined {
  const asItIs = (entries: Entries, index: number) =>
    JSON.stringify({ _id: entries.idAt(index), ...fieldsAsJson(entries.rawFields(index)) });
  if ((format ?? field ?? schema) === undefined) return asItIs;
  const options = parseStreamOptions({
    keys: 'tail',
    schema,
    format: (format ?? field) && formatNamed('tail', format ?? 'json', field),
    options: { epochUnit },
  });
  const mismatched = mismatchWarner(warn);
  const rowOf = options.format
    ? payloadRows(options, options.format, mismatched)
    : fieldRows(options, mismatched);
  return (entries, index) => {
    try {
      const row = rowOf(entries, index);
      if (row === NO_ROW) return undefined;
      return jsonText(
        { _id: entries.idAt(index), ...row },
        { kind: 'struct', fields: options.schema.fields },
      );
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      say(`${describeEntry(entries, index)} is printed as it is: ${error.reason}.`);
      return asItIs(entries, index);
    }
  };
}

/** Follows a stream with XREAD, which needs no group. */
export function tail(key: string, flags: TailFlags): Promise<void> {
  const lineOf = printer(flags);
  const { from = flags.follow ? 'latest' : 'earliest' } = flags;
  return withMillrace(flags, {}, async (mill) => {
    const connection = Millrace.connectionOf(mill);
    const info = await fetchStreamInfo(connection, key);
    let after =
      from === 'latest' ? (info?.lastId ?? BEGINNING) : from === 'earliest' ? BEGINNING : parseId(from);
    if (after === undefined)
      throw invalidOption('tail', '--from must be "latest", "earliest" or an entry id.');
    for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => process.exit(0));
    if (!info) {
      const advice = flags.follow
        ? 'Its entries will be printed once it does.'
        : 'Check its name, and the server and database in --redis or REDIS_URL.';
      say(
        `The stream ${show(key)} does not exist in Redis at ${describeAddress(connection.address)}. ${advice}`,
      );
    }
    if (flags.follow) say(`Following ${key} after ${after}.`);
    const { maxReplyBytes } = limitsOf(connection.address);
    for (let count = 1; ; ) {
      const reply = await connection.send(
        new CommandWriter().command(
          'XREAD',
          'COUNT',
          count,
          ...(flags.follow ? ['BLOCK', 5000] : []),
          'STREAMS',
          key,
          after,
        ),
        { blockMs: 5000 },
      );
      const collector = Entries.collector(key, reply);
      if (reply.number() > 0 && reply.number() && reply.bulk()) collector.collect();
      else if (!flags.follow) return;
      const entries = collector.entries();
      if (entries.length > 0)
        count = Math.min(Math.ceil((maxReplyBytes * entries.length) / entries.bytes), 4 * count, 100);
      for (let i = 0; i < entries.length; i++) {
        after = entries.idAt(i);
        const line = lineOf(entries, i);
        if (line !== undefined) await print(line);
      }
    }
  });
}
