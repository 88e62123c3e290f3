// What can be leased, and under which keys.
import { internalKey, type Prefixed } from '../own-keys.js';

const IN_A_GROUP = {
  refused: 'GROUP_IN_USE',
  lost: 'GROUP_MOVED',
  remedy: 'Give each query its own "group".',
} as const;
const FOR_A_WHILE = {
  refused: 'WRITE_FAILED',
  lost: 'GROUP_MOVED',
  remedy: 'Try again when that has ended.',
} as const;

/** For each kind: how messages name its subject, and the errors for a lease that is refused or lost. */
export const KINDS = {
  stream: { ...IN_A_GROUP, noun: 'stream' },
  list: { ...IN_A_GROUP, noun: 'list' },
  table: { ...FOR_A_WHILE, noun: 'Table' },
  letters: { ...FOR_A_WHILE, noun: 'The stream of dead letters' },
  checkpoint: {
    noun: 'The checkpoint',
    refused: 'CHECKPOINT_LOCKED',
    lost: 'CHECKPOINT_LOCKED',
    remedy: 'Stop that query, or use another name.',
  },
} as const;

export type LeaseKind = keyof typeof KINDS;

/** What the second key of a lease is for, if it has one. */
export const ROLES = {
  stream: 'record',
  list: 'record',
  table: '',
  letters: 'latest',
  checkpoint: 'latest',
} as const;

export type LeaseKeys = readonly [lease: string, ...other: string[]];

export const groupLeaseKeys = (server: Prefixed, key: string, group: string) =>
  [internalKey(server, 'lease', key, group), internalKey(server, 'holder', key, group)] as const;

export function keysOf(server: Prefixed, kind: LeaseKind, name: string, group: string): LeaseKeys {
  if (kind === 'checkpoint') return [internalKey(server, 'owner', name), internalKey(server, 'fence', name)];
  const [lease, record] = groupLeaseKeys(server, name, group);
  if (kind === 'letters') return [lease, internalKey(server, 'fence', name, kind)];
  return kind === 'table' ? [lease] : [lease, record];
}
