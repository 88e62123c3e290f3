import type { OutputMode } from '../step.js';
import type { GroupFolds } from './group-folds.js';
import type { Window } from './windows.js';

export interface Grouping {
  readonly by: readonly string[];
  readonly window: Window | undefined;
  readonly folds: GroupFolds;
  readonly mode: OutputMode;
  /** The column by which the watermark closes groups, if it does. */
  readonly closedBy: string | undefined;
}
