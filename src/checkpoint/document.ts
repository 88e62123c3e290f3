import { randomUUID } from 'node:crypto';
import { z } from 'zod/v4';
import type { Json } from '../json.js';
import { corrupt, fromLaterRelease } from './envelope.js';
import type { OffsetRange } from './offsets.js';
import type { StatePointer } from './state-log.js';

/**
 * Version 2 adds `appends` and `repairFor`, and `needsWatermark`, `clock` and `stepsBefore` to a batch. Version 3 has the
 * same fields, but a store may keep a log of changes beside it. Version 4 adds the serials of targets. Documents of earlier
 * versions are read as they are.
 */
const VERSION = 4;

export type BatchRecord = {
  readonly id: number;
  /** Under the continuous trigger one record covers all the batches from `id` to this one. */
  readonly lastId?: number | undefined;
  /** The batch's processing time, in epoch milliseconds. */
  readonly time: number;
  readonly watermark?: number | undefined;
  /** Set after a user's rewind, until the batch has been given a watermark anew. */
  readonly needsWatermark?: true | undefined;
  /** The processing time up to which timeouts fire in it. Version 1 has none, and went by `time`. */
  readonly clock?: number | undefined;
  readonly ranges: readonly OffsetRange[];
  /** In the history: the steps that the state was stored under, if this batch changed them. */
  readonly stepsBefore?: readonly StepRecord[] | undefined;
  /** In the history: the state that the batch began with. */
  readonly stateBefore?: StatePointer | undefined;
  readonly watermarkBefore?: number | undefined;
  /** In the history: the digest of the ranges as planned, since a replay may put their counts right. */
  readonly digest?: string | undefined;
  /** In the history: for each target that it wrote to, the last batch that had written there before it, or -1. */
  readonly targets?: ByTarget | undefined;
  /** In the history: the serials of those targets before it. */
  readonly serialsBefore?: ByTarget | undefined;
  /** For a batch that is to be repaired: the serials of its targets when it was committed. */
  readonly serials?: ByTarget | undefined;
};

export type ByTarget = { readonly [target: string]: number };

export type Appends = { readonly [server: string]: readonly (readonly [key: string, field: string])[] };

/** `count` batches of the history, which follow `skip` others in a file of their own. */
export type Segment = {
  readonly file: number;
  readonly bytes: number;
  readonly skip: number;
  readonly count: number;
};

/** Where a source reads, without the login. */
export type SourceRecord = {
  readonly kind: string;
  readonly redis?: { readonly [option: string]: Json } | undefined;
};

export type StepRecord = {
  readonly name: string;
  readonly facts: { readonly [fact: string]: Json };
  /** Whether the step may be added or removed later. */
  readonly optional: boolean;
};

export type CheckpointDocument = {
  readonly version: typeof VERSION;
  readonly queryId: string;
  readonly epoch: number;
  /** The batch that each rewind went back to. The last of them began this epoch. */
  readonly epochStarts?: readonly number[] | undefined;
  /** The last fencing token given out, where the store has no fence of its own. */
  readonly run?: number | undefined;
  readonly nextBatchId: number;
  /** The position of each partition after the last committed batch. */
  readonly offsets: readonly (readonly [string, Json])[];
  /** The batch that was begun and not committed. */
  readonly planned: BatchRecord | null;
  /** After a rewind: the batches to plan again after that one. */
  readonly redo?: readonly BatchRecord[] | undefined;
  /** Batches before this id run again only for the sake of a server that has lost them. */
  readonly repairBefore?: number | undefined;
  /** The servers that have lost those batches. It counts only together with `repairBefore`. */
  readonly repairFor?: readonly string[] | undefined;
  /** The last committed batches, oldest first. */
  readonly history: readonly BatchRecord[];
  /** Those before them that are still retained. */
  readonly archive?: readonly Segment[] | undefined;
  /** The last batch that wrote to each target. Batches that shared a commit go by the id of the first. */
  readonly targets?: ByTarget | undefined;
  /** The serial of that batch's last transaction on each target. */
  readonly serials?: ByTarget | undefined;
  /** Some of the append markers that were last written on each server. */
  readonly appends?: Appends | undefined;
  readonly sources?: readonly SourceRecord[] | undefined;
  /** The steps that have state. */
  readonly steps: readonly StepRecord[];
  readonly state?: StatePointer | undefined;
  /** The watermark of the last committed batch. */
  readonly watermark?: number | undefined;
};

const count = z.int().min(0);
const json = z.custom<Json>((value) => value !== undefined);

const pointer = z.object({ log: count, snapshotBytes: count, bytes: count }).optional();

const targets = z.record(z.string(), z.int()).optional();

const steps = z.array(
  z.object({ name: z.string(), facts: z.record(z.string(), json), optional: z.boolean() }),
);

export const batchRecord = z.object({
  id: count,
  lastId: count.optional(),
  time: z.number(),
  watermark: z.number().optional(),
  needsWatermark: z.literal(true).optional(),
  clock: z.number().optional(),
  stepsBefore: steps.optional(),
  stateBefore: pointer,
  watermarkBefore: z.number().optional(),
  digest: z.string().optional(),
  targets,
  serialsBefore: targets,
  serials: targets,
  ranges: z.array(z.object({ partition: z.string(), from: json, to: json, count, detail: json.optional() })),
});

const document = z.object({
  version: z.literal([1, 2, 3, VERSION]).transform(() => VERSION as typeof VERSION),
  queryId: z.string(),
  epoch: count,
  epochStarts: z.array(count).optional(),
  run: count.optional(),
  nextBatchId: count,
  offsets: z.array(z.tuple([z.string(), json])),
  planned: batchRecord.nullable(),
  redo: z.array(batchRecord).optional(),
  repairBefore: count.optional(),
  repairFor: z.array(z.string()).optional(),
  history: z.array(batchRecord),
  archive: z.array(z.object({ file: count, bytes: count, skip: count, count })).optional(),
  targets,
  serials: targets,
  appends: z.record(z.string(), z.array(z.tuple([z.string(), z.string()]))).optional(),
  sources: z.array(z.object({ kind: z.string(), redis: z.record(z.string(), json).optional() })).optional(),
  steps,
  state: pointer,
  watermark: z.number().optional(),
});

/**
 * Gives a changed copy of a document. Every copy has all the fields in one order. A spread would give each query's documents
 * another hidden class in V8, which would then compile the whole batch path again.
 */
export function withChanges(
  document: CheckpointDocument,
  changes?: Partial<CheckpointDocument>,
): CheckpointDocument {
  const copy = {
    version: document.version,
    queryId: document.queryId,
    epoch: document.epoch,
    epochStarts: document.epochStarts,
    run: document.run,
    nextBatchId: document.nextBatchId,
    offsets: document.offsets,
    planned: document.planned,
    redo: document.redo,
    repairBefore: document.repairBefore,
    repairFor: document.repairFor,
    history: document.history,
    archive: document.archive,
    targets: document.targets,
    serials: document.serials,
    appends: document.appends,
    sources: document.sources,
    steps: document.steps,
    state: document.state,
    watermark: document.watermark,
  } satisfies Record<keyof CheckpointDocument, unknown>;
  return Object.assign(copy, changes);
}

export function newDocument(): CheckpointDocument {
  return {
    version: VERSION,
    queryId: randomUUID(),
    epoch: 0,
    nextBatchId: 0,
    offsets: [],
    planned: null,
    history: [],
    steps: [],
  };
}

export function parseDocument(location: string, saved: Json): CheckpointDocument {
  const version = (saved as { version?: unknown } | null)?.version;
  if (typeof version === 'number' && version > VERSION)
    throw fromLaterRelease(`The checkpoint ${location}`, version);
  const result = document.safeParse(saved);
  if (result.success) return result.data;
  throw corrupt(`in ${location}`, `has an invalid "${result.error.issues[0]?.path.join('.')}"`);
}
