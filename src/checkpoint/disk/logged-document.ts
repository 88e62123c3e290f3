import { randomBytes } from 'node:crypto';
import { readdir, readFile, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { Low } from 'lowdb';
import { systemCode } from '../../errors.js';
import type { Json } from '../../json.js';
import { ChangeLines, readChanges } from '../change-log.js';
import { applyChanges, changeBetween } from '../document-change.js';
import { corrupt } from '../envelope.js';
import type { DirectoryLock } from './directory-lock.js';
import { AppendFile, exists, replaceFile } from './durable-file.js';
import { SyncedJsonFile } from './synced-json-file.js';

/*
 * Replacing the lowdb document takes two syncs and rewrites all of it. At 200 batches a second that is most of what a
 * query costs. So a save appends only its changes to a log, with one sync. The document names its log, and is replaced
 * when the log has grown, when saves have paused, and at the end. A stopped query has a document and no log.
 *
 * Each log has a new name. A former holder of the lock who wakes from a pause thus appends to a log that no document
 * names any more, and finds out before its save resolves.
 *
 * Invariant: the document, with the whole lines of the log that it names, is the last save that resolved or a later one.
 */

const DOCUMENT = 'checkpoint.json';
/** Written after the first document, to tell a lost document from a new checkpoint. */
const CREATED_FLAG = 'created.txt';
const LOG = /^changes-[\da-f]{16}\.log$/;
const MAX_LOG_BYTES = 512 * 1024;
const QUIET_MS = 2000;
const ABSENT: Json = {};

type Stored = { readonly log?: string; readonly [field: string]: Json | undefined };

/** The document of a checkpoint on disk, with the log of its latest changes. Without a lock, it is only for reading. */
export class LoggedDocument {
  readonly #directory: string;
  readonly #lock: DirectoryLock | undefined;
  readonly #db: Low<Json>;
  #isCreated = false;
  /** What this holder of the lock has last saved. */
  #saved: Json | undefined;
  #log: { readonly file: AppendFile; readonly lines: ChangeLines } | undefined;
  #quiet: NodeJS.Timeout | undefined;
  /** How many writes are under way or wait their turn, and the last of them. */
  #writing = 0;
  #last: Promise<void> = Promise.resolve();

  constructor(directory: string, lock?: DirectoryLock) {
    this.#directory = directory;
    this.#lock = lock;
    this.#db = new Low<Json>(new SyncedJsonFile(join(directory, DOCUMENT), () => lock?.check()), ABSENT);
  }

  /** Resolves to undefined for a new checkpoint. */
  async read(): Promise<Json | undefined> {
    this.#isCreated = await exists(join(this.#directory, CREATED_FLAG));
    // A running query may replace the document and remove its log between the two reads.
    for (let missing: string | undefined; ; ) {
      this.#db.data = ABSENT;
      await this.#db.read();
      if (this.#db.data === ABSENT && this.#isCreated)
        throw corrupt(join(this.#directory, DOCUMENT), 'is missing');
      if (this.#db.data === ABSENT) return undefined;
      const { log, ...document } = this.#db.data as Stored;
      if (typeof log !== 'string' || !LOG.test(log)) return this.#db.data;
      const path = join(this.#directory, log);
      const bytes = await readFile(path).catch((error) => {
        if (systemCode(error) !== 'ENOENT') throw error;
      });
      if (bytes) return applyChanges(path, document as Json, readChanges(path, bytes));
      if (log === missing) throw corrupt(path, 'is missing');
      missing = log;
    }
  }

  save(document: Json): Promise<void> {
    return this.#inTurn(document);
  }

  close(): Promise<void> {
    return this.#compact().then(() => clearTimeout(this.#quiet));
  }

  /** Takes the log into the document. If that fails, the log still has every change. */
  #compact(): Promise<void> {
    return this.#inTurn(undefined).catch(() => {});
  }

  #inTurn(document: Json | undefined): Promise<void> {
    this.#last = this.#write(document, this.#writing++ > 0 ? this.#last : undefined);
    return this.#last;
  }

  /** Saves a document, or else compacts the log. */
  async #write(document: Json | undefined, earlier: Promise<void> | undefined): Promise<void> {
    try {
      if (earlier) await earlier.catch(() => {});
      const [log, saved] = [this.#log, this.#saved];
      if (document === undefined) return log && (await this.#replace(saved as Json, false));
      if (log && saved !== undefined && log.lines.bytes < MAX_LOG_BYTES) {
        await log.file.append(log.lines.next(changeBetween(saved, document)));
        const checking = this.#lock?.assertHeld();
        if (checking) await checking;
      } else {
        // A tool such as a rewind saves only once, and needs no log.
        await this.#replace(document, saved !== undefined);
      }
      this.#saved = document;
      this.#quiet = this.#quiet?.refresh() ?? setTimeout(() => this.#compact(), QUIET_MS).unref();
    } catch (error) {
      // The log may end in a torn line, so nothing more is appended to it.
      await this.#closeLog();
      throw error;
    } finally {
      this.#writing--;
    }
  }

  async #closeLog(): Promise<void> {
    const log = this.#log;
    this.#log = undefined;
    await log?.file.close();
  }

  async #replace(document: Json, withLog: boolean): Promise<void> {
    const directory = this.#directory;
    await this.#closeLog();
    // They are listed while the lock is still known to be held, so that a successor's log is never among them.
    const formerLogs = (await readdir(directory).catch(() => [])).filter((name) => LOG.test(name));
    await this.#lock?.check();
    if (withLog) {
      const path = join(directory, `changes-${randomBytes(8).toString('hex')}.log`);
      this.#log = { file: await AppendFile.open(path, 0), lines: new ChangeLines() };
    }
    this.#db.data = this.#log ? { ...(document as object), log: basename(this.#log.file.path) } : document;
    await this.#db.write();
    if (!this.#isCreated)
      await replaceFile(join(directory, CREATED_FLAG), `A Millrace checkpoint, kept in ${DOCUMENT}.\n`);
    this.#isCreated = true;
    for (const name of formerLogs) await rm(join(directory, name), { force: true });
  }
}
