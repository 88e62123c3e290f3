// The inputs of a million characters would take minutes, and so fail, if a parser went back over them.

import fc from 'fast-check';
import { MillraceError } from 'millrace';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { newDocument, parseDocument } from '../../src/checkpoint/document.js';
import { parseSealed, seal } from '../../src/checkpoint/envelope.js';
import { History } from '../../src/checkpoint/history.js';
import { filesInMemory, framed, readRecords, writeRecords } from '../../src/checkpoint/state-log.js';
import { toMilliseconds } from '../../src/options/duration.js';
import { parseId } from '../../src/redis/entry-id.js';
import { CommandWriter } from '../../src/redis/protocol/command-writer.js';
import { ReplyFramer } from '../../src/redis/protocol/reply-framer.js';
import { ReplyReader } from '../../src/redis/protocol/reply-reader.js';
import { parseDdl } from '../../src/schema/ddl.js';
import { ValueError } from '../../src/schema/value-error.js';
import { valueCodec } from '../../src/schema/values/value-codec.js';
import { fromZod } from '../../src/schema/zod/zod-schema.js';
import { parseScript } from '../../src/sql/statements.js';
import { tokenize } from '../../src/sql/tokenize.js';
import { seeded, soup } from '../support/seeded.js';

const MILLION = 1_000_000;
const nest = (depth, open, inner, close) => open.repeat(depth) + inner + close.repeat(depth);
const anyText = fc.string({
  unit: fc.oneof(
    fc.constantFrom(...'\'"`\\;-/*(),<>: \n'),
    fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
  ),
});

/** Gives what the work gives, or its error if that is of a kind that users are meant to see. */
function attempt(work, kind = MillraceError) {
  try {
    return work();
  } catch (error) {
    if (error instanceof kind) return error;
    throw error;
  }
}

/** Changes, drops or adds a byte, cuts off the end, or zeroes it as a power cut may. */
const damage = fc
  .tuple(
    fc.constantFrom('change', 'drop', 'add', 'cut', 'zero'),
    fc.nat(),
    fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('019-\r\n$*: '))),
  )
  .map(([how, place, byte]) => (bytes) => {
    const at = place % bytes.length;
    const rest = {
      change: [byte, ...bytes.subarray(at + 1)],
      drop: bytes.subarray(at + 1),
      add: [byte, ...bytes.subarray(at)],
      cut: [],
      zero: Buffer.alloc(bytes.length - at),
    }[how];
    return Buffer.concat([bytes.subarray(0, at), Buffer.from(rest)]);
  });

describe('the Redis protocol', () => {
  const nearEdges = fc.oneof(fc.nat(130), fc.constantFrom(9, 10, 12, 13, 48, 49, 99, 100, 1000));
  const text = fc
    .tuple(fc.constantFrom('a', '\r\n', '$1', 'é', '\u0141', '😀', '\uFFFD'), nearEdges)
    .map(([unit, size]) => 'x'.repeat(size).replace(/x$/, () => unit));
  const argument = fc.oneof(
    text,
    fc.uint8Array({ maxLength: 110, size: 'max' }),
    fc.double(),
    fc
      .tuple(fc.constantFrom(0, 10, 1e9, 2 ** 30, 2 ** 31, 2 ** 32), fc.integer({ min: -1, max: 1 }))
      .map(([a, b]) => a + b),
  );
  const commands = fc.array(fc.array(argument, { maxLength: 12 }), { minLength: 1, maxLength: 5 });
  const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 100, max: 400 })), {
    minLength: 1,
  });
  const bytesOf = (part) => Buffer.from(typeof part === 'object' ? part : String(part));
  const encode = (list) =>
    Buffer.concat(
      list
        .flatMap((parts) => [
          `*${parts.length}\r\n`,
          ...parts.map(bytesOf).flatMap((bytes) => [`$${bytes.length}\r\n`, bytes, '\r\n']),
        ])
        .map(bytesOf),
    );

  function frame(bytes, replies, steps) {
    const framer = new ReplyFramer(replies);
    for (let at = 0, i = 0; !framer.done && at < bytes.length; i++)
      at = framer.scan(bytes.subarray(0, at + steps[i % steps.length]), at);
    return framer.done ? framer.size : 'unfinished';
  }

  it('writes what a plain encoder does, and reads it back in any pieces', () => {
    fc.assert(
      fc.property(commands, fc.nat(40), sizes, (list, capacity, steps) => {
        const writer = new CommandWriter(capacity);
        for (const parts of list) writer.list(parts);
        expect(writer.bytes().toString('latin1')).toBe(encode(list).toString('latin1'));
        const bytes = Buffer.concat([writer.bytes(), writer.bytes()]);
        expect(frame(bytes, list.length, steps)).toBe(writer.length);
        const reader = new ReplyReader(bytes);
        const read = list.map(() =>
          Array.from({ length: reader.number() }, () => reader.bulk() && reader.textOrBytes()),
        );
        expect(encode(read).equals(writer.bytes())).toBe(true);
      }),
      seeded(200),
    );
  });

  it('refuses or waits on damaged replies, unless a strict reading and the reader agree where they end', () => {
    function strictEnd(all, replies) {
      let at = 0;
      for (let left = replies; left > 0; left--) {
        const [line, type, size] = /^(?:([$*:])(-?\d+)\r\n|[+-][^\n]*\r\n)/.exec(all.slice(at)) ?? [];
        if (!line) return 'malformed';
        at += line.length + (type === '$' && size[0] !== '-' ? Number(size) + 2 : 0);
        if (type === '*') left += Math.max(Number(size), 0);
      }
      return at;
    }
    const tail = Buffer.from(':-12\r\n+OK\r\n$-1\r\n*-1\r\n');
    fc.assert(
      fc.property(
        fc.array(fc.array(fc.nat(99), { maxLength: 3 }), { maxLength: 2 }),
        damage,
        sizes,
        (list, harm, steps) => {
          const bytes = Buffer.concat([
            harm(Buffer.concat([encode(list), tail])),
            Buffer.from(`+${'x'.repeat(110)}`),
          ]);
          const replies = list.length + 4;
          const end = attempt(() => frame(bytes, replies, steps), Error);
          if (end instanceof Error) return void expect(end.message).toContain('not in the Redis protocol');
          if (end === 'unfinished') return;
          expect(end).toBe(strictEnd(bytes.toString('latin1'), replies));
          const reader = new ReplyReader(bytes);
          for (let i = 0; i < replies; i++) reader.value();
          expect(reader.position).toBe(end);
        },
      ),
      seeded(1000),
    );
  });
});

describe('SQL', () => {
  const gap = fc.constantFrom(' ', '\n', '\r\n', " -- it's; (\n", ' /* "; */ ');
  const string = (text) => `'${text.replace(/[\\']/g, '\\$&')}'`;
  const name = (text) => `\`${text.replaceAll('`', '``')}\``;

  it('splits statements, and keeps their names, strings and lines, whatever those hold', () => {
    fc.assert(
      fc.property(fc.array(fc.tuple(anyText, anyText, gap), { maxLength: 4 }), (views) => {
        let script = '';
        const expected = views.map(([view, value, space]) => {
          const line = 1 + (script.match(/\r\n|\r|\n/g)?.length ?? 0);
          script += [
            'CREATE',
            'VIEW',
            name(view),
            'USING',
            'redis',
            'OPTIONS',
            '(',
            'a.b',
            string(value),
            ')',
            ';',
            '',
          ].join(space);
          return {
            kind: 'source',
            line,
            name: view,
            replace: false,
            format: 'redis',
            options: { 'a.b': value },
          };
        });
        expect(parseScript(script)).toEqual(expected);
      }),
      seeded(200),
    );
  });

  it('leaves nothing out of its tokens but spaces and comments', () => {
    const spans = (tokens) =>
      tokens.flatMap(({ start, end, items }) =>
        items ? [[start, start + 1], ...spans(items), [end - 1, end]] : [[start, end]],
      );
    fc.assert(
      fc.property(soup([...'\'"`\\()1.eLx- \n;', '--', '/*', '*/', "''", 'r']), (text) => {
        const tokens = attempt(() => tokenize(text));
        if (tokens instanceof MillraceError) return;
        const edges = [0, ...spans(tokens).flat(), text.length];
        for (let i = 0; i < edges.length; i += 2)
          expect(text.slice(edges[i], edges[i + 1]).replace(/--[^\r\n]*|\/\*[\s\S]*?\*\/|\s/g, '')).toBe('');
      }),
      seeded(500),
    );
  });

  it.each(['a =', 'a ()', "a. 'x'"])('refuses the option %j', (option) => {
    expect(() => parseScript(`CREATE VIEW v USING redis OPTIONS (${option})`)).toThrow("name 'value'");
  });

  it('takes parentheses 100 deep, and no deeper', () => {
    expect(tokenize(nest(100, '(', '1', ')'))).toHaveLength(1);
    expect(() => tokenize(nest(101, '(', '1', ')'))).toThrow('may nest 100 deep');
  });

  it('gets through long input', () => {
    expect(tokenize(`${'1'.repeat(MILLION)}x`)).toMatchObject([{ kind: 'word' }]);
    expect(parseScript(`INSERT INTO ${'a.'.repeat(20_000)}a SELECT 1`)[0].name).toHaveLength(40_001);
    expect(parseScript(`SELECT 1;${'\n'.repeat(50)}`.repeat(10_000)).at(-1).line).toBe(499_951);
    expect(attempt(() => tokenize(`'${'x'.repeat(20 * MILLION)}`)).code).toBe('INVALID_SQL');
  });
});

describe('DDL', () => {
  const flat = fc.constantFrom(
    ['STRING', { kind: 'string' }],
    ['varchar( 9 )', { kind: 'string' }],
    ['bigint', { kind: 'long' }],
    ['Int', { kind: 'integer' }],
    ['decimal(5, 2)', { kind: 'decimal', precision: 5, scale: 2 }],
  );
  const { columns } = fc.letrec((tie) => ({
    type: fc.oneof(
      { maxDepth: 3 },
      flat,
      tie('type').map(([text, element]) => [`array<${text}>`, { kind: 'array', element }]),
      fc
        .tuple(flat, tie('type'))
        .map(([[k, key], [v, value]]) => [`MAP < ${k} , ${v} >`, { kind: 'map', key, value }]),
      tie('columns').map(([text, fields]) => [`struct<${text}>`, { kind: 'struct', fields }]),
    ),
    columns: fc
      .uniqueArray(
        fc.tuple(
          anyText,
          fc.constantFrom(' ', ':', ' :\n'),
          tie('type'),
          fc.boolean(),
          fc.constantFrom('', " comment 'a, \\'b>'"),
        ),
        {
          minLength: 1,
          maxLength: 3,
          selector: ([name]) => name,
        },
      )
      .map((list) => [
        list
          .map(
            ([name, colon, [type], nullable, comment]) =>
              `\`${name.replaceAll('`', '``')}\`${colon}${type}${nullable ? '' : ' NOT NULL'}${comment}`,
          )
          .join(','),
        list.map(([name, , [, type], nullable]) => ({ name, type, nullable })),
      ]),
  }));

  it('reads any schema back, and reads or refuses a damaged one', () => {
    fc.assert(
      fc.property(columns, damage, ([text, expected], harm) => {
        expect(parseDdl(text)).toEqual(expected);
        const result = attempt(() => parseDdl(harm(Buffer.from(text)).toString()));
        expect(result.code === 'INVALID_OPTION' || result.length > 0).toBe(true);
      }),
      seeded(200),
    );
  });

  it('takes types 64 deep, and no deeper', () => {
    expect(parseDdl(`a ${nest(64, 'array<', 'int', '>')}`)).toHaveLength(1);
    for (const depth of [65, 100_000])
      expect(() => parseDdl(`a ${nest(depth, 'array<', 'int', '>')}`)).toThrow('may nest 64 deep');
    expect(attempt(() => parseDdl(`\`${'x'.repeat(20 * MILLION)}`)).code).toBe('INVALID_OPTION');
  });

  it('refuses a zod schema that has no bottom', () => {
    const endless = () =>
      z.object({
        get child() {
          return endless();
        },
      });
    expect(attempt(() => fromZod(endless())).message).toContain('may nest 256 deep');
  });
});

describe('JSON in a column', () => {
  const read = (type, text) =>
    attempt(() => valueCodec(parseDdl(`a ${type}`)[0].type).parse(text), ValueError);

  it('agrees with JSON.parse, also where digits are kept apart', () => {
    const value = fc.oneof(
      fc.json({ maxDepth: 2 }),
      soup([...'{}[]:,"\\1-. ', '"a"', '"\\udfff1"', '{1:', '2}', 'null'], 6),
    );
    fc.assert(
      fc.property(value, (json) => {
        const text = `{"n":1,"any":${json}}`;
        const ours = read('struct<n:long>', text);
        const theirs = attempt(() => JSON.parse(text), SyntaxError);
        if (theirs instanceof SyntaxError) expect(ours).toBeInstanceOf(ValueError);
        else if (ours instanceof ValueError) expect(ours.reason).toMatch(/surrogate|would round/);
        else expect(ours).toEqual({ ...theirs, n: 1n });
      }),
      seeded(1000),
    );
  });

  it.each(['variant', 'array<variant>', 'array<string>', 'array<long>', 'struct<a:int>', 'map<string,int>'])(
    'takes deep or endless text in a %s for a bad row',
    (type) => {
      for (const text of [
        nest(20_000, '[', '1', ']'),
        nest(20_000, '{"b":', '1', '}'),
        `[1234567890123456,${'"\\'.repeat(MILLION / 2)}`,
      ])
        expect(read(type, text)).toBeInstanceOf(ValueError);
    },
  );

  it('takes values 64 deep, and no deeper', () => {
    expect(JSON.stringify(read('variant', nest(64, '[', '1', ']')))).toBe(nest(64, '[', '1', ']'));
    expect(read('variant', nest(65, '[', '1', ']')).reason).toContain('nested more than 64 deep');
  });
});

it('adds up the parts of a duration exactly, and takes nothing else for one', () => {
  const units = Object.entries({
    ms: 1n,
    s: 1000n,
    SECONDS: 1000n,
    min: 60_000n,
    h: 3_600_000n,
    day: 86_400_000n,
    weeks: 604_800_000n,
  });
  const part = fc.tuple(
    fc.oneof(fc.bigInt(0n, 999n), fc.bigInt(0n, 2n ** 53n)),
    fc.constantFrom('', ' '),
    fc.constantFrom(...units),
  );
  fc.assert(
    fc.property(
      fc.array(part, { minLength: 1, maxLength: 3 }),
      soup([...'01.-e ,smhdx', 'ms', 'interval '], 6),
      (parts, text) => {
        const total = parts.reduce((sum, [amount, , [, scale]]) => sum + amount * scale, 0n);
        const ms = toMilliseconds(parts.map(([amount, space, [unit]]) => amount + space + unit).join(' '));
        if (total <= Number.MAX_SAFE_INTEGER) expect(ms).toBe(Number(total));
        else expect(ms).toBeGreaterThan(Number.MAX_SAFE_INTEGER);
        const valid = /^\s*(interval\s+)?(\d+\s*|(\d+(\.\d+)?\s*(ms|[smhdw])\s*)+)$/i.test(text);
        expect(Number.isNaN(toMilliseconds(text))).toBe(!valid);
      },
    ),
    seeded(1000),
  );
  expect(toMilliseconds(`${'1'.repeat(MILLION)}!`)).toBeNaN();
});

it('takes for an entry id just one or two numbers of 64 bits', () => {
  const top = 2n ** 64n - 1n;
  fc.assert(
    fc.property(soup([...'019--+ .\n', `${top}`, `${top + 1n}`], 4), (text) => {
      const parts = text.split('-');
      const valid =
        parts.length <= 2 &&
        parts.every((part) => part !== '' && part.length <= 20 && !/\D/.test(part) && BigInt(part) <= top);
      const id = valid ? `${BigInt(parts[0])}-${BigInt(parts[1] ?? 0)}` : undefined;
      expect(parseId(text)).toBe(id === `${top}-${top}` ? undefined : id);
    }),
    seeded(1000),
  );
});

describe('a checkpoint', () => {
  const range = fc.record(
    { partition: anyText, from: fc.nat(), to: fc.nat(), count: fc.nat() },
    { noNullPrototype: true },
  );
  const batch = fc.record(
    { id: fc.nat(), time: fc.nat(), ranges: fc.array(range, { maxLength: 2 }) },
    { noNullPrototype: true },
  );
  const refused = (error) =>
    expect([error.name, error.code], error.stack).toEqual([
      'MillraceError',
      expect.stringMatching(/^CHECKPOINT_/),
    ]);
  const open = (bytes) => attempt(() => parseDocument('here', parseSealed('here', bytes)));

  it('reads its document back unchanged, or refuses it', () => {
    fc.assert(
      fc.property(
        fc.array(batch, { maxLength: 2 }),
        damage,
        fc.jsonValue({ maxDepth: 2 }),
        fc.nat(7),
        (history, harm, junk, place) => {
          const document = { ...newDocument(), queryId: 'q', history };
          const bytes = Buffer.from(seal(document));
          expect(open(bytes)).toEqual(document);
          const edited = JSON.parse(JSON.stringify({ ...document, [Object.keys(document)[place]]: junk }));
          for (const [result, expected] of [
            [open(harm(bytes)), document],
            [open(Buffer.from(seal(edited))), edited],
          ]) {
            if (result instanceof Error) refused(result);
            else expect(result).toEqual(expected);
          }
        },
      ),
      seeded(200),
    );
    refused(open(Buffer.from(`{"version":1,"checksum":"","data":${nest(50_000, '[', '', ']')}}`)));
  });

  it('reads its state log back unchanged, or refuses it', async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.uint8Array({ minLength: 1 }).map(Buffer.from), { minLength: 1 }),
        fc.nat(),
        damage,
        async (records, cut, harm) => {
          const files = filesInMemory();
          const snapshot = await writeRecords(files, undefined, records.slice(0, cut % records.length), true);
          const { bytes } = await writeRecords(files, snapshot, records.slice(cut % records.length), false);
          const readAll = async () => {
            const found = [];
            for await (const record of readRecords(files, 'here', 'state-0.log', bytes)) found.push(record);
            expect(found).toEqual(records);
          };
          await readAll();
          await files.write('state-0.log', 0, harm(await files.read('state-0.log', 0, bytes)));
          await readAll().catch(refused);
        },
      ),
      seeded(200),
    );
  });

  it('takes a log of zeros for damage, not for a later format', async () => {
    const files = filesInMemory();
    await files.write('log', 0, Buffer.alloc(90));
    await expect(readRecords(files, 'here', 'log', 90).next()).rejects.toMatchObject({
      code: 'CHECKPOINT_CORRUPT',
    });
  });

  it('keeps the last batches of its history, and refuses a file that holds something else', async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.array(batch, { minLength: 50, maxLength: 110 }),
        fc.integer({ min: 30, max: 120 }),
        fc.oneof(fc.json(), anyText, fc.constant('[]')),
        async (batches, keep, junk) => {
          const files = filesInMemory();
          const load = (stored) => History.load(files, 'here', { ...newDocument(), ...stored });
          let history = await load({});
          for (const next of batches) history = await history.add(next, keep, files);
          expect((await load(history.stored)).batches).toEqual(batches.slice(-keep));
          const bytes = Buffer.concat(framed(Buffer.from(junk)));
          await files.write('history-9.log', 0, bytes);
          refused(
            await load({ archive: [{ file: 9, bytes: bytes.length, skip: 0, count: 1 }] }).catch(
              (error) => error,
            ),
          );
        },
      ),
      seeded(10),
    );
  });
});
