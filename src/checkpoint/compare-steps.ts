import { MillraceError } from '../errors.js';
import type { Json } from '../json.js';
import { show } from '../show.js';
import type { StepRecord } from './document.js';

const REMEDIES: Record<string, string> = {
  values: 'an aggregator with another meaning needs another name',
  version: 'a higher version needs "migrate", and a lower one needs a rewind to before the higher',
};

/** A step of the plan, with the changes that it can go on after. */
export interface PlannedStep extends StepRecord {
  tolerates?(fact: string, was: Json | undefined): boolean;
  /** The kind of step whose state it can take over. */
  readonly replaces?: string | undefined;
}

/** The stored step whose state a planned step goes on with: that of its name, or else one that it replaces. */
export function predecessorOf(
  step: PlannedStep,
  saved: readonly StepRecord[],
  planned: readonly PlannedStep[],
): StepRecord | undefined {
  const isIn = (steps: readonly StepRecord[]) => (other: StepRecord) =>
    steps.some(({ name }) => name === other.name);
  const gone = saved.filter((old) => old.facts.kind === step.replaces && !isIn(planned)(old));
  const added = planned.filter((other) => other.replaces === step.replaces && !isIn(saved)(other));
  return saved.find(({ name }) => name === step.name) ?? gone[added.indexOf(step)];
}

function differences(saved: readonly StepRecord[], planned: readonly PlannedStep[]): string[] {
  const olds = planned.map((step) => predecessorOf(step, saved, planned));
  const describe = (steps: readonly StepRecord[], how: string) =>
    steps.filter(({ optional }) => !optional).map(({ name }) => `step ${show(name)} is ${how}`);
  const changed = planned.flatMap(({ name, facts, tolerates }, i) => {
    const old = olds[i]?.facts ?? facts;
    return Object.keys({ ...old, ...facts }).flatMap((fact) => {
      const [was, is] = [old[fact], facts[fact]].map((value) =>
        JSON.stringify(value ?? (fact === 'version' ? 0 : null)),
      );
      const remedy = REMEDIES[fact] ? ` (${REMEDIES[fact]})` : '';
      return was === is || tolerates?.(fact, old[fact])
        ? []
        : [`in step ${show(name)}, ${fact} was ${was} and is now ${is}${remedy}`];
    });
  });
  return [
    ...describe(
      saved.filter((step) => !olds.includes(step)),
      'gone',
    ),
    ...describe(
      planned.filter((_, i) => !olds[i]),
      'new, and has missed the rows so far',
    ),
    ...changed,
  ];
}

/** Refuses a plan under which the saved state would mean something else. */
export function checkSteps(
  location: string,
  saved: readonly StepRecord[],
  planned: readonly PlannedStep[],
): void {
  const found = differences(saved, planned);
  if (found.length === 0) return;
  throw new MillraceError(
    'CHECKPOINT_INCOMPATIBLE',
    `The state in checkpoint ${location} does not fit this query: ${found.join('; ')}. Undo the change, or use a new checkpoint with startAt to build the state anew.`,
  );
}
