import { MillraceError } from '../../errors.js';
import { show } from '../../show.js';
import type { Commands } from './command-writer.js';
import { ARRAY, BULK, CR, INTEGER, SIMPLE } from './reply-framer.js';
import { ReplyReader } from './reply-reader.js';

/*
 * A reply that is no error does not prove a write. Kvrocks answers an aborted EXEC with a nil string where Redis has a
 * nil array, and a proxy may say OK to what it has dropped. A batch that took either for success would commit, with
 * nothing written.
 *
 * Invariant: a send resolves only if every command that writes got an error, which the caller sees, or the kind of reply
 * that Redis gives when the command has run. So no script of ours may return nil or a status.
 */

interface Expected {
  readonly name: string;
  readonly kind: string;
  fits(buffer: Buffer, at: number): boolean;
}

const MINUS = 45;

const status = (word: string) => ({
  kind: word,
  fits: (buffer: Buffer, at: number) => buffer[at] === SIMPLE && buffer[at + 1] === word.charCodeAt(0),
});

const KINDS: readonly (readonly [names: string, Omit<Expected, 'name'>])[] = [
  ['SET LTRIM WATCH SELECT MULTI', status('OK')],
  [
    'HSET HDEL DEL PEXPIRE SADD ZADD ZREM RPUSH LPUSH XACK XDEL XTRIM WAIT',
    { kind: 'a number', fits: (buffer, at) => buffer[at] === INTEGER && buffer[at + 1] !== MINUS },
  ],
  ['XADD', { kind: 'an entry id', fits: (buffer, at) => buffer[at] === BULK && buffer[at + 1] !== MINUS }],
  ['XGROUP', { kind: 'OK or a number', fits: (buffer, at) => buffer[at] === INTEGER || OK.fits(buffer, at) }],
  [
    'EVAL',
    {
      kind: "the script's result",
      fits: (buffer, at) => buffer[at] === INTEGER || (buffer[at] !== SIMPLE && buffer[at + 1] !== MINUS),
    },
  ],
  ['EXEC', { kind: 'a reply for each command', fits: (buffer, at) => buffer[at] === ARRAY }],
];
const [OK, QUEUED] = [status('OK'), { name: 'a command in a transaction', ...status('QUEUED') }];

/** A number for the text from `at` to the end of its line, so that no name has to be decoded. */
function hashOfLine(buffer: Buffer, start: number): number {
  let hash = 0;
  for (let at = start; buffer[at] !== CR; at++) hash = (hash * 31 + (buffer[at] as number)) & 0x3fffffff;
  return hash;
}

const EXPECTED = new Map(
  KINDS.flatMap(([names, kind]) =>
    names.split(' ').map((name) => [hashOfLine(Buffer.from(`${name}\r`), 0), { name, ...kind }] as const),
  ),
);

function expectedAt(commands: Buffer, start: number): Expected | undefined {
  let at = start;
  for (let lines = 0; lines < 2; at++) if (commands[at] === CR) lines++;
  return EXPECTED.get(hashOfLine(commands, at + 1));
}

/** A transaction did not run. That is Redis's answer when a watched key has changed. */
export class TransactionAborted extends MillraceError {
  constructor(server: string) {
    const message = `Redis at ${server} answered EXEC with nil, so the transaction did not run. If this repeats, check the server with "millrace doctor".`;
    super('COMMAND_FAILED', message, { retriable: true });
  }
}

function unexpected(server: string, { name, kind }: Expected, replies: ReplyReader): MillraceError {
  return new MillraceError(
    'COMMAND_FAILED',
    `Redis at ${server} must answer ${name} with ${kind}, but answered ${show(replies.value())}, so the write does not count. Check the server, and any proxy before it, with "millrace doctor".`,
  );
}

/** Returns the error for the first write whose reply is not the expected one. */
export function checkReplies(server: string, commands: Commands, buffer: Buffer): MillraceError | undefined {
  const bytes = commands.bytes();
  const all = commands.starts.map((start) => expectedAt(bytes, start));
  // The replies after the last write may be long, and need not be passed.
  const end = all.findLastIndex(Boolean) + 1;
  const replies = new ReplyReader(buffer);
  const misfits = (expected: Expected | undefined) =>
    expected !== undefined && !replies.atError && !expected.fits(buffer, replies.position);
  for (let i = 0, begun = -1; i < end; i++) {
    const own = all[i];
    if (own?.name !== 'EXEC' || replies.atError) {
      const expected = begun < 0 ? own : QUEUED;
      if (misfits(expected)) return unexpected(server, expected as Expected, replies);
      if (own?.name === 'MULTI' && !replies.atError) begun = i;
      if (own?.name === 'EXEC') begun = -1;
      replies.skip();
      continue;
    }
    const at = replies.position;
    if (buffer[at] !== INTEGER && buffer[at + 1] === MINUS) return new TransactionAborted(server);
    if (misfits(own) || replies.number() !== i - begun - 1) {
      replies.position = at;
      return unexpected(server, own, replies);
    }
    for (let inner = begun + 1; inner < i; inner++) {
      if (misfits(all[inner])) return unexpected(server, all[inner] as Expected, replies);
      replies.skip();
    }
    begun = -1;
  }
  return undefined;
}
