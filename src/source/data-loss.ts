import { MillraceError } from '../errors.js';
import type { Warn } from '../warnings.js';

export type LossPolicy = 'fail' | 'warn';

export function reportLoss(
  policy: LossPolicy,
  warn: Warn,
  subject: string,
  problem: string,
  remedy = 'Keep entries for longer',
): void {
  const message = `${subject}: ${problem}.`;
  if (policy === 'warn') warn('DATA_LOSS', message);
  else
    throw new MillraceError(
      'DATA_LOSS',
      `${message} ${remedy}, or set onDataLoss: 'warn' to go on without them.`,
    );
}
