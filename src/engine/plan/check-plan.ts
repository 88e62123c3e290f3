import type { CallSettings } from '../../calls/call-options.js';
import { nearOrAll } from '../../options/did-you-mean.js';
import { invalidOption } from '../../options/parse-options.js';
import { show } from '../../show.js';
import type { SourceConnector } from '../../source/source-connector.js';
import type { Shape } from '../../steps/step.js';

export function checkColumns(where: string, wanted: readonly string[] | undefined, { columns }: Shape): void {
  const known = columns?.map(({ name }) => name);
  const missing = known && wanted?.find((name) => !known.includes(name));
  if (known && missing)
    throw invalidOption(where, `there is no column ${show(missing)}.${nearOrAll(missing, known, 'columns')}`);
}

export function checkDeadLetters(
  callers: readonly CallSettings[],
  sources: readonly SourceConnector<unknown>[],
): void {
  for (const { onError } of callers)
    if (
      typeof onError === 'object' &&
      sources.some(({ partitions }) => partitions.includes(onError.deadLetter))
    )
      throw invalidOption(
        'onError',
        `dead letters in ${show(onError.deadLetter)} would be read again without end. Use another key.`,
      );
}

export function checkSources(sources: readonly SourceConnector<unknown>[]): void {
  const claims = sources.flatMap((source) => source.claims?.() ?? []);
  const seen = new Set<string>();
  const twice = claims.find((claim) => seen.size === seen.add(claim).size);
  if (twice)
    throw invalidOption(
      'writeStream',
      `two sources of this query read ${twice}. Use one stream in both places, or give each its own "group".`,
    );
}
