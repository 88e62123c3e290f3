import type { Operator } from '../../frame/batch-pipe.js';
import type { Sink } from '../../sink/sink.js';
import type { SourceConnector } from '../../source/source-connector.js';
import type { Step } from '../../steps/step.js';
import type { QuerySettings } from './query-options.js';

/** What a stream computes. Builders only make this; a query checks and runs it. */
export type PlanNode =
  | { readonly kind: 'source'; readonly source: SourceConnector<unknown>; readonly inputs: readonly [] }
  | { readonly kind: 'pipe'; readonly operators: readonly Operator[]; readonly inputs: readonly [PlanNode] }
  | { readonly kind: 'step'; readonly step: Step; readonly inputs: readonly PlanNode[] };

export interface Plan {
  readonly root: PlanNode;
  readonly sink: Sink<unknown>;
  readonly settings: QuerySettings;
}
