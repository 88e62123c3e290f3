import { type ErrorCode, MillraceError } from '../../errors.js';

/** What a transaction or, before Redis 7, a script puts in front of the error of one of its commands. */
const WRAPPING =
  /^(EXECABORT .*?: |ERR Error running script.*?@user_script: ?\d+: (@user_script: ?\d+: )?-?)/;

/**
 * The kinds of error reply that Millrace tells apart. The first pattern that matches wins. Those that go by the leading
 * code come first, since the rest of a reply may quote a user's key. FENCED and STALE come from Millrace's own scripts.
 */
const KINDS = [
  ['denied', /^NOPERM\b/],
  ['login needed', /^NOAUTH\b/],
  ['wrong login', /^(WRONGPASS|ERR (invalid (user|password)|auth))/i],
  ['out of memory', /^OOM\b/],
  ['wrong type', /^WRONGTYPE\b/],
  ['no group', /^NOGROUP\b/],
  ['group exists', /^BUSYGROUP\b/],
  ['unblocked', /^UNBLOCKED\b/],
  ['read only', /^READONLY\b/],
  ['too few replicas', /^NOREPLICAS\b/],
  ['cluster unsettled', /^(CLUSTERDOWN|TRYAGAIN)\b/],
  ['unavailable', /^(LOADING|BUSY|MASTERDOWN|MOVED|ASK|ERR WAIT cannot be used with replica)\b/],
  ['cross slot', /^(ERR )?CROSSSLOT\b/],
  ['fenced', /^FENCED\b/],
  ['stale', /^STALE\b/],
  ['denied', /NOPERM|can't (run|access)|ACL failure/],
  ['out of memory', /\bOOM\b/],
  ['wrong type', /WRONGTYPE/],
  ['no stream', /no such key|requires the key to exist/],
  ['too many arguments', /too many arguments|invalid multibulk length/i],
  ['too many bytes', /max request size|invalid bulk length/i],
  ['too many pending', /pending entries|\bPEL\b/i],
  [
    'no such command',
    /(unknown|unsupported|disabled) (sub)?command|\b(not (allowed|available|implemented|permitted|supported)|disabled|forbidden|restricted)\b/i,
  ],
] as const;

export type ReplyKind = (typeof KINDS)[number][0] | 'other';

export function kindOfReply(reply: string): ReplyKind {
  const inner = reply.replace(WRAPPING, '');
  return KINDS.find(([, pattern]) => pattern.test(inner))?.[0] ?? 'other';
}

/** Whether the user is denied a command, and not only a key. */
export const deniesCommand = (reply: string) => kindOfReply(reply) === 'denied' && /\bto run\b/.test(reply);

/** The errors that a caller will find in the replies by itself. */
export type Tolerated = readonly ReplyKind[] | 'any';

export const isTolerated = (reply: string, tolerated: Tolerated | undefined) =>
  tolerated === 'any' || (tolerated?.includes(kindOfReply(reply)) ?? false);

const RETRIABLE: readonly ReplyKind[] = [
  'unblocked',
  'read only',
  'too few replicas',
  'cluster unsettled',
  'unavailable',
  'fenced',
];

const REMEDIES: { readonly [kind in ReplyKind]?: string } = {
  'out of memory': 'Free memory or raise maxmemory.',
  denied: 'Grant the user this command and key.',
  'login needed': 'Give a password.',
  'too many arguments':
    'Lower "maxArguments" in the options of connect, or maxRowsPerBatch if the limit is on a whole transaction.',
  'too many bytes':
    'Lower "maxCommandBytes" in the options of connect, or maxRowsPerBatch if the limit is on a whole transaction.',
  'too many pending': 'Set "maxPending" in the options of readStream.',
  'too few replicas': 'Check the replicas, or lower min-replicas-to-write.',
  'wrong type': 'Use another key, or remove the one in the way.',
  'cluster unsettled': 'Check the cluster, or raise "timeout" to wait for longer.',
};

/** An error that the server sent as a reply. */
export class ReplyError extends MillraceError {
  readonly kind: ReplyKind;

  constructor(
    server: string,
    readonly reply: string,
  ) {
    const kind = kindOfReply(reply);
    const remedy = REMEDIES[kind];
    const message = `Redis at ${server} answered: ${reply.replace(/\.?( script: \w{40}, on @user_script.*|\.)$/, '')}.`;
    super(
      kind === 'login needed' ? 'AUTH_FAILED' : 'COMMAND_FAILED',
      remedy ? `${message} ${remedy}` : message,
      {
        retriable: RETRIABLE.includes(kind),
      },
    );
    this.kind = kind;
  }
}

export function isReply(error: unknown, ...kinds: readonly ReplyKind[]): boolean {
  return error instanceof ReplyError && kinds.includes(error.kind);
}

/** Says what was being done when the server refused a command. Other errors pass unchanged. */
export function wrapReplyError(error: unknown, code: ErrorCode, doing: string): unknown {
  if (!(error instanceof ReplyError) || error.code !== 'COMMAND_FAILED') return error;
  return new MillraceError(code, `${doing}. ${error.message}`, { cause: error, retriable: error.retriable });
}
