import type { z } from 'zod/v4';
import { show } from '../../show.js';
import type { AnyRow } from '../data-type.js';
import { ValueError } from '../value-error.js';

/** The first of zod's issues with a value. */
export function issueError({ issues }: z.ZodError, row: unknown): unknown {
  const issue = issues[0] as z.core.$ZodIssue;
  const received = issue.path.reduce<unknown>(
    (value, step) => (value as AnyRow | undefined)?.[step as string],
    row,
  );
  const error =
    issue.code === 'invalid_type'
      ? ValueError.expected(
          `${/^[aeiou]/.test(issue.expected) ? 'an' : 'a'} ${issue.expected.replace(/^int$/, 'integer')}`,
          received,
        )
      : new ValueError(
          `is ${received === undefined ? 'missing' : show(received)}, which the schema refuses (${issue.message})`,
        );
  return ValueError.inside(error, ...issue.path);
}
