import { distance } from 'fastest-levenshtein';
import { show } from '../show.js';

const MOST_LISTED = 30;

const bare = (name: string) => name.toLowerCase().replace(/[\s._-]/g, '');
const letters = (name: string) => [...name].sort().join('');

/** How far apart two names are, or undefined if nobody would have typed one for the other. */
function gapBetween(a: string, b: string): number | undefined {
  const [shorter, longer] = a.length <= b.length ? [a, b] : [b, a];
  const edits = distance(a, b);
  // Two swapped letters are one slip.
  const slips = edits === 2 && letters(a) === letters(b) ? 1 : edits;
  const isPart = longer.startsWith(shorter) || longer.endsWith(shorter);
  const allowed = longer.length >= 8 ? 2 : longer.length >= 3 || (isPart && shorter !== '') ? 1 : 0;
  if (slips <= allowed) return slips;
  return isPart && shorter.length >= 4 && shorter.length >= 0.4 * longer.length ? 2 + edits / 100 : undefined;
}

/** A sentence that suggests a known name which differs by a slip, or which begins or ends alike. Otherwise it is empty. */
export function didYouMean(name: string, known: readonly string[]): string {
  const near = known.flatMap((other) => {
    const gap = gapBetween(bare(name), bare(other));
    return gap === undefined ? [] : [{ other, gap }];
  });
  const [best] = near.sort((a, b) => a.gap - b.gap);
  return best ? ` Did you mean ${show(best.other)}?` : '';
}

/** Suggests a near name, or else lists the known names. `kind` says what they are, as in "columns". */
export function nearOrAll(name: string, known: readonly string[], kind: string): string {
  const listed = known.length > MOST_LISTED ? [...known.slice(0, MOST_LISTED), '…'] : known;
  return didYouMean(name, known) || (known.length > 0 ? ` The ${kind} are ${listed.join(', ')}.` : '');
}
