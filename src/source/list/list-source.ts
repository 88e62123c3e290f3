import { Leases } from '../../redis/fencing/lease.js';
import { MAX_STRETCH } from '../../redis/idle-pace.js';
import type { Pool } from '../../redis/pool.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import { outputColumns } from '../../schema/row-schema.js';
import { show } from '../../show.js';
import { checkOffsets, groupClaims } from '../source-checks.js';
import type { SourceConnector } from '../source-connector.js';
import { InFlightList } from './in-flight-list.js';
import type { ListOptions } from './list-options.js';
import { type ListKey, ListReader } from './list-reader.js';

export function listSource(pool: Pool, options: ListOptions): SourceConnector {
  const { keys, group, locate, withKey, binary, format, schema } = options;
  const value = { name: 'value', type: { kind: binary ? 'binary' : 'string' }, nullable: false } as const;
  return {
    description: `RedisList[${keys.join(', ')}]`,
    partitions: keys,
    redis: { group, locate },
    claims: () => groupClaims(pool.address(locate), keys, group),
    columns: format
      ? outputColumns(schema)
      : withKey
        ? [{ name: 'key', type: { kind: 'string' }, nullable: false }, value]
        : [value],
    hasOtherColumns: format && (schema.open || schema.reshapes),
    record: () => ({ kind: 'list' }),
    toleratesLoss: options.onDataLoss === 'warn',

    async lag(key) {
      const { held, waiting } = await new InFlightList(pool.get(locate), key, group).status();
      return { backlog: waiting, pending: held };
    },

    async open(context) {
      const { offsets, leaseOwner } = context;
      checkOffsets(offsets, keys, 'number');
      const control = pool.get(locate);
      const leases = new Leases(control, leaseOwner);
      const listKeys: ListKey[] = [];
      try {
        await leases.acquire('list', keys, group);
        context.pace.addSource(Math.min(keys.length / 2, MAX_STRETCH), options.readBlock);
        for (const key of keys) {
          const list = new InFlightList(control, key, group);
          const { first } = await list.status();
          if (first < 0 && !offsets.has(key)) await list.renumber(-1, 0);
          listKeys.push({
            list,
            watcher: pool.dedicated(locate),
            next: (offsets.get(key) as number | undefined) ?? Math.max(first, 0),
            remaining: 0,
          });
        }
      } catch (error) {
        await leases.end(true);
        throw wrapReplyError(error, 'READ_FAILED', `Cannot open ${keys.map(show).join(', ')}`);
      }
      return new ListReader(options, listKeys, leases, context);
    },
  };
}
