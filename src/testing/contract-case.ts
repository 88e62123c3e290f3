import { invalidOption } from '../options/parse-options.js';
import { show } from '../show.js';

/**
 * One promise of a contract, for any test runner: `run` rejects if it is broken.
 *
 * @example
 * for (const { name, run } of sinkContract(setUp)) test(name, run);
 */
export interface ContractCase {
  readonly name: string;
  readonly run: () => Promise<void>;
}

export interface Subject {
  /** Called when the case is over, whether or not it passed. */
  tearDown?(): unknown;
}

/** Gives each check a subject of its own, which must have `methods`. `defer` takes what must be undone before that is torn down. */
export function contractOf<S extends Subject>(
  where: string,
  methods: readonly (keyof S & string)[],
  setUp: () => S | Promise<S>,
  checks: Record<string, (subject: S, defer: (undo: () => unknown) => void) => Promise<void>>,
): ContractCase[] {
  return Object.entries(checks).map(([name, check]) => ({
    name,
    async run() {
      const subject = await setUp();
      const undos: (() => unknown)[] = [() => subject?.tearDown?.()];
      const failures: unknown[] = [];
      const attempt = (work: () => unknown) =>
        Promise.resolve()
          .then(work)
          .catch((error) => failures.push(error));
      await attempt(() => {
        const missing = methods.find((method) => typeof subject?.[method] !== 'function');
        if (missing)
          throw invalidOption(
            where,
            `the set-up must give an object with the function ${show(missing)} but gave ${show(subject)}.`,
          );
        return check(subject, (undo) => undos.unshift(undo));
      });
      for (const undo of undos) await attempt(undo);
      if (failures.length > 0) throw failures[0];
    },
  }));
}
