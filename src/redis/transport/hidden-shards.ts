import type { MillraceError } from '../../errors.js';
import type { Address } from '../address.js';
import { internalKey } from '../own-keys.js';
import { CommandWriter } from '../protocol/command-writer.js';
import { kindOfReply } from '../protocol/reply-error.js';
import type { NodeConnection } from './node-connection.js';
import type { SlotMap, Topology } from './slot-map.js';

/** What a router needs to know of the nodes. */
export type Nodes = Pick<
  SlotMap,
  'nodes' | 'ownerOf' | 'moved' | 'failed' | 'nodeAt' | 'refresh' | 'topology'
>;

/** Whether a server that does not call itself a cluster refuses keys of two slots. A user who may not ask gets false. */
export async function hidesShards(node: NodeConnection, address: Address): Promise<boolean> {
  const keys = ['a', 'b'].map((tag) => internalKey(address, 'probe', tag));
  const probe = new CommandWriter().command('EVAL', 'return 0', 2, ...keys).command('MULTI');
  for (const key of keys) probe.command('EXISTS', key);
  const replies = await node.send(probe.command('EXEC'), { tolerate: 'any' }).catch((error) => {
    // A transaction that is answered in some odd way is left to the check at the start.
    if ((error as MillraceError).code !== 'COMMAND_FAILED') throw error;
  });
  return (
    replies !== undefined && probe.starts.some(() => kindOfReply(String(replies.value())) === 'cross slot')
  );
}

/** Shards behind one address are a cluster whose one node has every slot. */
export function oneAddress(node: NodeConnection): Nodes {
  const topology: Topology = { primaries: [node], destinations: [], migrating: new Set() };
  return {
    nodes: [node],
    ownerOf: () => node,
    nodeAt: () => node,
    moved() {},
    failed() {},
    async refresh() {},
    topology: async () => topology,
  };
}
