import { MillraceError } from '../errors.js';
import type { BatchIdentity, BatchKind } from '../redis/fencing/write-identity.js';
import { packValue, unpackValue } from '../schema/values/binary-value.js';
import { show } from '../show.js';
import type { Warn } from '../warnings.js';
import type { StateFiles } from './checkpoint-store.js';
import { fromLaterRelease } from './envelope.js';
import { framed, HEADER_BYTES, readRecords } from './state-log.js';

/*
 * A service may answer differently the second time. If a row's answer sent it to stream A, and the replay's answer sends
 * it to stream B, it ends up in both. So the outcomes of `mapAsync` are stored before any later step sees them.
 *
 * Each batch has a file of checksummed records. The document does not point to it: a record counts if it is whole and
 * bears the batch's epoch and digest. A record that a crash cut short was never seen by a later step, so it is safe to
 * make those calls again. A rewind raises the epoch, which makes all the records of its batches void.
 */

/** A result as MessagePack, or the reason why its row failed. */
export type Outcome = Buffer | string;

type ResultsRecord = [
  version: number,
  stamp: string,
  step: string,
  outcomes: [rowKey: string, Outcome][],
  unnamedSteps?: readonly string[],
];

const VERSION = 1;
const READ_BYTES = 8 * 2 ** 20;

export const resultsName = (batchId: number) => `results-${batchId}.log`;

export interface ResultsPlace {
  readonly files: StateFiles;
  readonly location: string;
  /** The steps that store results and are known only by their place, such as `mapAsync-1`. */
  readonly unnamedSteps: readonly string[];
  /** Resolves once what the files hold is as safe as the document. */
  secure(): Promise<void>;
}

/** The outcomes of one batch's calls, in the checkpoint. */
export class StoredResults {
  readonly #place: ResultsPlace;
  readonly #kind: BatchKind;
  readonly #batchId: number;
  readonly #stamp: string;
  readonly #warn: Warn;
  readonly #byStep = new Map<string, Map<string, Outcome>>();
  #unread: boolean;
  #bytes = 0;

  constructor(place: ResultsPlace, { batchId, epoch, digest, kind }: BatchIdentity, warn: Warn) {
    this.#place = place;
    this.#batchId = batchId;
    this.#stamp = `${epoch}.${digest}`;
    this.#warn = warn;
    this.#unread = kind !== 'fresh';
    this.#kind = kind;
  }

  /** Whether a replay would find any. */
  get exist(): boolean {
    return this.#bytes > 0;
  }

  /** The outcome that an earlier attempt stored for each of these rows, if it stored any. */
  async take(step: string, rowKeys: readonly string[]): Promise<(Outcome | undefined)[] | undefined> {
    if (this.#unread) await this.#read();
    const stored = this.#byStep.get(step);
    this.#byStep.delete(step);
    const outcomes = stored && rowKeys.map((key) => stored.get(key));
    const found = outcomes?.filter((outcome) => outcome !== undefined).length ?? 0;
    if (found < rowKeys.length && (found < (stored?.size ?? 0) || this.#kind === 'repair'))
      this.#warn(
        'REPLAY_DIFFERS',
        `Batch ${this.#batchId} runs again, and ${rowKeys.length - found} of the rows at step ${show(step)} match no stored result, so their calls are made again. Keep random values, the present time and calls to services out of the operators before it.`,
      );
    return outcomes;
  }

  /** Resolves once the outcomes are durable. */
  async add(step: string, outcomes: ResultsRecord[3]): Promise<void> {
    if (outcomes.length === 0) return;
    const record: ResultsRecord = [VERSION, this.#stamp, step, outcomes, this.#place.unnamedSteps];
    const bytes = Buffer.concat(framed(packValue(record)));
    await this.#place.files.write(resultsName(this.#batchId), this.#bytes, bytes);
    await this.#place.secure();
    this.#bytes += bytes.length;
  }

  /** A step that has taken another's place would be given that step's results. */
  #checkSteps(stored: readonly string[]): void {
    const { unnamedSteps, location } = this.#place;
    if (stored.join() === unnamedSteps.join()) return;
    const [was, is] = [stored, unnamedSteps].map((names) => names.map(show).join(', ') || 'none');
    throw new MillraceError(
      'CHECKPOINT_INCOMPATIBLE',
      `The checkpoint ${location} holds results of batch ${this.#batchId} for the unnamed steps ${was}, but this query has ${is}. Give each old step its old name with the option "name", and each new step a name of its own.`,
    );
  }

  async #read(): Promise<void> {
    const { files, location } = this.#place;
    const name = resultsName(this.#batchId);
    const pieces: Uint8Array[] = [];
    do pieces.push(await files.read(name, pieces.length * READ_BYTES, READ_BYTES));
    while (pieces.at(-1)?.length === READ_BYTES);
    const bytes = Buffer.concat(pieces);
    const read = async (_: string, offset: number, length: number) => bytes.subarray(offset, offset + length);
    this.#unread = false;
    try {
      for await (const record of readRecords({ read }, location, name, bytes.length)) {
        const [version, stamp, step, outcomes, unnamedSteps] = unpackValue(record) as ResultsRecord;
        if (version !== VERSION) throw fromLaterRelease(`${location}/${name}`, version);
        if (stamp !== this.#stamp) break;
        if (unnamedSteps) this.#checkSteps(unnamedSteps);
        this.#byStep.set(step, new Map([...(this.#byStep.get(step) ?? []), ...outcomes]));
        this.#bytes += HEADER_BYTES + record.length;
      }
    } catch (error) {
      if (!(error instanceof MillraceError) || error.code !== 'CHECKPOINT_CORRUPT') throw error;
      this.#warn(
        'REPLAY_DIFFERS',
        `The stored results of batch ${this.#batchId} in ${location} are cut short or damaged, so some calls are made again. That is harmless after a crash that came while they were being stored.`,
      );
    }
    // The attempt that stored them may have ended before they had reached the replicas.
    if (this.exist) await this.#place.secure();
  }
}
