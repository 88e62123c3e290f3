import { MillraceError } from '../../errors.js';
import { show } from '../../show.js';

/** Refuses a stored sketch of another version, whose numbers would mean something else. */
export function checkVersion(kind: string, found: unknown, known: number): void {
  if (found === known) return;
  throw new MillraceError(
    'CHECKPOINT_INCOMPATIBLE',
    `The stored state of ${kind} must have version ${known} but has version ${show(found)}. Run the release of Millrace that wrote the checkpoint, or a later one.`,
  );
}
