// `get_json_object`, whose paths are a small part of JSONPath.
import { castTo } from '../casts.js';
import { entry } from '../entries.js';
import { TEXT } from '../sql-pieces.js';
import { jsonAsText, jsonAt, jsonIn, jsonItems } from './json-text.js';
import { bind, each, joinTexts, withoutNulls } from './list-pieces.js';

type Step = { readonly name: string } | { readonly index: string } | 'every item';

const STEP = /\[(\d+)\]|\[(\*)\]|\.([^.[]+)|\['([^'?]+)'\]/gy;

/** Gives undefined for a path with which Spark finds nothing. */
function parsePath(path: string): Step[] | undefined {
  const found = [...path.slice(1).matchAll(STEP)];
  if (`$${found.map(([text]) => text).join('')}` !== path) return undefined;
  if (found.some(([, , , dotted, bracketed]) => dotted?.startsWith('*') || bracketed === '*'))
    return undefined;
  return found.map(([, index, star, dotted, bracketed]) =>
    star ? 'every item' : index ? { index } : { name: dotted ?? bracketed ?? '' },
  );
}

const isName = (step: Step | undefined) => typeof step === 'object' && 'name' in step;

/** A field that is null counts as missing, but an item that is null does not. */
function follow(json: string, steps: readonly Step[]): string {
  const path = steps.map((step) => {
    if (step === 'every item') return '[*]';
    return 'name' in step ? `."${step.name.replace(/["\\]/g, '\\$&')}"` : `[${step.index}]`;
  });
  const value = jsonAt(json, `$${path.join('')}`);
  return isName(steps.at(-1)) ? `nullif(${value}, 'null')` : value;
}

/** Spark leaves out the brackets around a single match, unless `[*]` follows an index. */
function collect(json: string, before: readonly Step[], after: readonly Step[]): string {
  const found = withoutNulls(each(jsonItems(follow(json, before)), (item) => follow(item, after)));
  const bare = before.length === 0 || isName(before.at(-1));
  return bind([found], (items) => {
    const text = jsonAsText(`'[' || ${joinTexts(items, ',')} || ']'`);
    return `CASE WHEN len(${items}) > 0 THEN ${bind([text], (all) => (bare ? `CASE WHEN len(${items}) = 1 THEN ${all}[2:-2] ELSE ${all} END` : all))} END`;
  });
}

export const getJsonObject = entry(
  [2, 2],
  ([source, path], call) => {
    const text = castTo(source, TEXT);
    const steps = path.constant ? parsePath(path.constant) : undefined;
    const isText = path.type.kind === 'string' || path.type.kind === 'null';
    const stars = steps?.filter((step) => step === 'every item').length ?? 0;
    if (!isText || path.constant === undefined || stars > 1) {
      call.differs(
        "it follows DuckDB's rules for a path that is not a literal, or that has [*] more than once",
      );
      return `TRY(json_extract_string(${text}, ${path.sql}))`;
    }
    call.corrected();
    if (!steps) return 'CAST(NULL AS VARCHAR)';
    if (stars === 0) return jsonAsText(follow(jsonIn(text), steps));
    const star = steps.indexOf('every item');
    return collect(jsonIn(text), steps.slice(0, star), steps.slice(star + 1));
  },
  [1],
);
