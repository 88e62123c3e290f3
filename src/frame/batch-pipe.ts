import { Observable, type OperatorFunction, Subscriber } from 'rxjs';
import { abortable } from '../async/abortable.js';
import { EventLoopYield } from '../async/event-loop-yield.js';
import type { Evidence, Origins } from '../rows/origins.js';
import { originsThrough, UNTRACED } from '../rows/origins.js';
import { IndexList } from './index-list.js';
import type { LinkOwner } from './link.js';
import { Link } from './link.js';
import { ASYNCHRONOUS, AT_END } from './repeats.js';
import { strictTrace, traceLinks } from './trace-links.js';

/*
 * RxJS's `retry` subscribes to its input again. If row 450 of a batch fails once, rows 1 to 449 would come out twice.
 *
 * So when an operator subscribes again after an error, it is not given the values that it has had. Subscribing twice with
 * no error between, as `repeat` does, is left alone.
 *
 * A service may answer differently the second time, and then its answers cannot be told from new ones. In that case the
 * output is dropped, and the later operators run once more on the values of the last subscription alone.
 */

export type Operator = OperatorFunction<unknown, unknown>;

/** An operator that fails once whenever it is applied could have the pipe start over without end. */
const MAX_PASSES = 10;

export interface PipeResult {
  readonly rows: unknown[];
  /** For each row, the index of the input row that it stems from. */
  readonly inputIndexes: Origins;
  /** Set if an operator ended the batch before all rows had passed. `position` counts from 1. */
  readonly endedEarly: { readonly position: number; readonly afterError: boolean } | undefined;
  /** The position of an operator whose retry may have lost or doubled rows. */
  readonly doubtfulRetry: number | undefined;
}

export interface PipeWatch {
  readonly signal?: AbortSignal;
  noteProgress?(): void;
}

/** Sends one batch's rows through operators, as one finite Observable. */
export class BatchPipe implements LinkOwner {
  readonly input: readonly unknown[];
  feeding = ASYNCHRONOUS;
  readonly #watch: PipeWatch;
  readonly #links: Link[] = [];
  /** The pipe's input, and the output of each of its operators. */
  readonly #outputs: Link[] = [];
  readonly #rows: unknown[] = [];
  readonly #fed = new IndexList();
  /** By the index of a link: the values that the link gives in this pass, in place of its operator's values. */
  #replays: ReadonlyMap<number, readonly unknown[]> = new Map();
  /** By the index of a link: the values that the link is to give in a further pass. */
  readonly #nextReplays = new Map<number, readonly unknown[]>();
  /** The position of an operator whose retry cannot be made safe. */
  #doubtful: number | undefined;
  #failure: { error: unknown; link: Link | undefined; index: number } | undefined;

  constructor(input: readonly unknown[], watch: PipeWatch = {}) {
    this.input = input;
    this.#watch = watch;
  }

  /** After a failure: the index of the input row that an operator threw on, if that is known. */
  get failedRow(): number {
    const { link, index = UNTRACED } = this.#failure ?? {};
    return (link && strictTrace(traceLinks(this.#links, this.#fed.toArray(), link), link)[index]) ?? UNTRACED;
  }

  /** Like `start`, but always with a promise. */
  async run(operators: readonly Operator[]): Promise<PipeResult> {
    return this.start(operators);
  }

  /** Gives the result at once if the pipe ends at once. Throws, or rejects with, whatever an operator threw. */
  start(operators: readonly Operator[], pass = 1): PipeResult | Promise<PipeResult> {
    const last = this.#connect(operators);
    const indexes = this.#subscribe(last);
    const finish = (known: IndexList) =>
      this.#nextReplays.size > 0 && pass < MAX_PASSES
        ? this.#runAgain(operators, pass + 1)
        : this.#resultOf(last, known);
    return indexes instanceof IndexList ? finish(indexes) : indexes.then(finish);
  }

  #resultOf(last: Link, indexes: IndexList): PipeResult {
    let traces: ReturnType<typeof traceLinks> | undefined;
    const trace = () => {
      traces ??= traceLinks(this.#links, this.#fed.toArray(), last);
      return traces;
    };
    // A link with two subscribers has each value twice, which says nothing about the rows that come out.
    const earlier = () =>
      [...trace()].flatMap(([link, list]) =>
        link.subscriptions - link.retries === 1 ? [list.slice(link.start)] : [],
      );
    const lastTrace = Object.assign(
      (evidence?: Evidence) =>
        evidence === 'strict' ? strictTrace(trace(), last) : (trace().get(last) ?? []),
      { earlier },
    );
    return {
      rows: this.#rows,
      inputIndexes: originsThrough(lastTrace, () => indexes.toArray()),
      endedEarly: this.#endedEarly(),
      doubtfulRetry: this.#doubtful ?? this.#restartedPosition(),
    };
  }

  linkAfter(upstream: Link | undefined, output: Observable<unknown>, opaque = false): Link {
    const position = Math.min(this.#outputs.length, (upstream?.position ?? 0) + 1);
    const inside = upstream && !this.#outputs.includes(upstream);
    const link = new Link(this, output, upstream, inside ? upstream.position : position, opaque);
    link.replay = this.#replays.get(this.#links.push(link) - 1);
    return link;
  }

  failed(link: Link, error: unknown): void {
    const { upstream } = link;
    if (!this.#failure || this.#failure.error !== error)
      this.#failure = { error, link: upstream, index: upstream?.delivering ?? UNTRACED };
    // The error has got past these links, so it is not their subscribers that may retry it.
    for (let earlier = upstream; earlier; earlier = earlier.upstream) earlier.partialFailure = undefined;
    for (const other of this.#links)
      if (other.partialFailure?.error === error) other.partialFailure = undefined;
  }

  retried(retried: Link, error: unknown): void {
    const watched = this.#links.some(({ upstream }) => upstream === retried);
    // An operator that is not watched may have other inputs, whose values come twice.
    if (!watched) this.#doubtful = retried.position;
    retried.retries++;
    for (let link = retried.upstream; link; link = link.upstream)
      [link.start, link.retries] = [link.values.length, link.retries + 1];
    for (const link of this.#links) if (link.failure?.error === error) link.failure = undefined;
  }

  startOver(link: Link, values: readonly unknown[]): void {
    // An operator that now drops rows which it had let through remembers rows, so `values` lack the earlier ones.
    let remembers = false;
    for (let at: Link | undefined = link; at; at = at.upstream) {
      const [first = 0, ...later] = at.leadIns;
      remembers ||= first >= 0 && later.some((leadIn) => leadIn > first);
    }
    if (remembers) this.#doubtful = link.position + 1;
    else this.#nextReplays.set(this.#links.indexOf(link), values);
  }

  progressed(): void {
    this.#watch.noteProgress?.();
  }

  #connect(operators: readonly Operator[]): Link {
    let last = this.linkAfter(undefined, new Observable((subscriber) => this.#feed(subscriber)));
    this.#outputs.push(last);
    let input = last.observable;
    for (const [i, operator] of operators.entries()) {
      input = operator(input);
      // `refCount` needs the very Observable that `publish` returned.
      if (!('connect' in input) || i === operators.length - 1) {
        last = this.#linkOf(input, last);
        input = last.observable;
      }
      this.#outputs.push(last);
    }
    return last;
  }

  /**
   * The link for what an operator returned. `merge`, `defer` or a hand-written Observable gives no link, so any of RxJS's
   * operators that were applied to one are applied anew to a link.
   */
  #linkOf(output: Observable<unknown>, input: Link): Link {
    const known = this.#links.find(({ observable }) => observable === output);
    if (known) return known;
    const { source, operator } = output;
    if (!source || !operator || Object.getPrototypeOf(output) !== Observable.prototype)
      return this.linkAfter(input, output, true);
    return this.#linkOf(this.#linkOf(source, input).observable.lift(operator), input);
  }

  /** The operators are applied anew, since one such as `shareReplay` remembers its subscription. */
  async #runAgain(operators: readonly Operator[], pass: number): Promise<PipeResult> {
    const again = new BatchPipe(this.input, this.#watch);
    again.#replays = new Map([...this.#replays, ...this.#nextReplays]);
    const result = await again.start(operators, pass);
    // A filter that remembers rows would have dropped those that it had seen.
    const filters = [this, again].some((pipe) =>
      pipe.#links.some(
        ({ values, upstream, start, subscriptions, retries, replay }) =>
          upstream &&
          subscriptions > 0 &&
          !replay &&
          (retries === 0 || start > 0) &&
          values.length - start < upstream.values.length - upstream.start,
      ),
    );
    return {
      ...result,
      endedEarly: this.#endedEarly(),
      doubtfulRetry: filters ? this.#restartedPosition() : result.doubtfulRetry,
    };
  }

  #restartedPosition(): number | undefined {
    const [index] = this.#nextReplays.keys();
    return index === undefined ? undefined : (this.#links[index] as Link).position + 1;
  }

  /** Gives the index of each row among the last link's values. */
  #subscribe(last: Link): IndexList | Promise<IndexList> {
    const rows = this.#rows;
    const indexes = new IndexList();
    let ending: { error?: unknown } | undefined;
    let ended: (() => void) | undefined;
    const end = (how: NonNullable<typeof ending>) => {
      ending = how;
      ended?.();
    };
    const subscriber = new Subscriber({
      next(row: unknown) {
        rows.push(row);
        indexes.push(last.delivering);
      },
      error: (error: unknown) => end({ error }),
      complete: () => end({}),
    });
    const outcome = () => {
      if (ending && 'error' in ending) throw ending.error;
      return indexes;
    };
    last.observable.subscribe(subscriber);
    if (ending) return outcome();
    const waiting = new Promise<void>((resolve) => {
      ended = resolve;
    });
    return abortable(waiting, this.#watch.signal)
      .finally(() => subscriber.unsubscribe())
      .then(outcome);
  }

  /** Feeds the input rows from an index on. If that takes long, it lets the event loop have a turn and then goes on. */
  #feed(subscriber: Subscriber<unknown>, from = 0): void {
    const { input } = this;
    // A retry subscribes in the middle of the feed that has failed.
    const outer = this.feeding;
    const eventLoop = new EventLoopYield();
    for (let at = from; at < input.length && !subscriber.closed; at++) {
      this.#fed.push(at);
      this.feeding = at;
      subscriber.next(input[at]);
      this.feeding = outer;
      if (!eventLoop.isDue) continue;
      this.progressed();
      void eventLoop.yield().then(() => this.#feed(subscriber, at + 1));
      return;
    }
    this.feeding = AT_END;
    subscriber.complete();
    this.feeding = outer;
  }

  /** The operator at fault is the one that follows the last link which never completed. */
  #endedEarly(): PipeResult['endedEarly'] {
    const { length } = this.input;
    // Where the input is subscribed to twice, one of the branches may well take only some rows.
    const branches = (this.#links[0] as Link).subscriptions > 1;
    const cut = this.#links.findLast((link) => {
      if (link.completed) return false;
      if (link.failure) return true;
      const counts = this.#outputs.includes(link) || (link.subscriptions > 0 && !branches);
      return (
        counts &&
        (link.values.length !== (link.upstream?.values.length ?? length) || this.#fed.length < length)
      );
    });
    if (!cut || length === 0) return undefined;
    const next = this.#outputs.includes(cut) ? cut.position + 1 : cut.position;
    return { position: next, afterError: cut.failure !== undefined };
  }
}
