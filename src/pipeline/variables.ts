import { didYouMean } from '../options/did-you-mean.js';
import { isRecord } from '../schema/own-property.js';
import { show } from '../show.js';
import type { Path } from './load-document.js';

export type Variables = ReadonlyMap<string, string>;

/** Looks `${name}` up in each set of variables in turn, and then in the environment. What it finds is not searched again. */
export function substitute(
  text: string,
  sets: readonly Variables[],
  fail: (problem: string) => Error,
): string {
  return text.replace(/\$\{([^{}]*)\}/g, (_, name: string) => {
    const value =
      sets.find((set) => set.has(name))?.get(name) ??
      (Object.hasOwn(process.env, name) ? process.env[name] : undefined);
    if (value !== undefined) return value;
    if (name.includes('('))
      throw fail(`${show(name)} is a JVM function, which is not supported. Give its value with --var.`);
    throw fail(
      `the variable ${show(name)} is not set.${didYouMean(
        name,
        sets.flatMap((set) => [...set.keys()]),
      )} Give it with --var, or in the environment.`,
    );
  });
}

/** Substitutes in parsed values, so that no value can change the file's structure. */
export function substituteIn(
  value: unknown,
  path: Path,
  replace: (text: string, path: Path) => string,
): unknown {
  if (typeof value === 'string') return replace(value, path);
  if (Array.isArray(value)) return value.map((item, i) => substituteIn(item, [...path, i], replace));
  return isRecord(value)
    ? Object.fromEntries(
        Object.entries(value).map(([name, item]) => [name, substituteIn(item, [...path, name], replace)]),
      )
    : value;
}
