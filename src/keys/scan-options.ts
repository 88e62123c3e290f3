import { z } from 'zod/v4';
import { invalidOption, nonEmptyText, positiveInteger } from '../options/parse-options.js';
import type { AddressResolver } from '../redis/address.js';
import { textOrBytes } from '../redis/key-name.js';
import type { Servers } from '../redis/pool.js';
import type { KeySelection } from '../redis/scan-keys.js';

/** How keys are found and fetched. */
export interface ScanOptions {
  /** How many chunks of keys are fetched at once. Default: 3. */
  partitions?: number;
  /** COUNT of SCAN. Default: 1,000. */
  scanCount?: number;
}

export interface KeyOptions extends ScanOptions {
  /** A pattern as SCAN takes it. */
  keysPattern?: string;
  /** Whole key names. */
  keys?: readonly (string | Buffer)[];
}

export const limitShape = {
  maxPipelineSize: positiveInteger.optional(),
  groupingSize: positiveInteger.optional(),
};

export const scanShape = {
  partitions: positiveInteger.default(3),
  scanCount: positiveInteger.optional(),
  ...limitShape,
};

export const keyShape = {
  keysPattern: nonEmptyText.optional(),
  keys: z
    .array(z.union([z.string(), z.custom<Buffer>(Buffer.isBuffer)], 'a key'), 'a list of keys')
    .optional(),
  ...scanShape,
};

export function exactlyOne(where: string, options: Record<string, unknown>): void {
  const names = Object.keys(options);
  const given = names.filter((name) => options[name] !== undefined);
  if (given.length !== 1)
    throw invalidOption(where, `give one of ${names.join(', ')}, but got ${given.join(' and ') || 'none'}.`);
}

export function selectionOf({
  keys,
  keysPattern = '',
}: z.output<z.ZodObject<typeof keyShape>>): KeySelection {
  return keys
    ? {
        keys: keys.map((key) => (typeof key === 'string' ? key : textOrBytes(key))),
      }
    : { pattern: keysPattern };
}

interface Limits {
  readonly locate: AddressResolver;
  readonly partitions?: number;
  readonly scanCount?: number | undefined;
  readonly maxPipelineSize?: number | undefined;
  readonly groupingSize?: number | undefined;
}

/** The connection, and the limits with the connection's own defaults filled in. */
export function access(servers: Servers, options: Limits, purpose: 'read' | 'write') {
  const connection = purpose === 'read' ? servers.reader(options.locate) : servers.get(options.locate);
  const { address } = connection;
  const maxPipelineSize = options.maxPipelineSize ?? address.maxPipelineSize;
  return {
    connection,
    maxPipelineSize,
    partitions: options.partitions ?? 1,
    scanCount: options.scanCount ?? address.scanCount ?? 1000,
    chunkSize: Math.min(maxPipelineSize ?? Infinity, options.groupingSize ?? Infinity, 2000),
  };
}

export type Access = ReturnType<typeof access>;
