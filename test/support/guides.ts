// The tutorial and the recipes are whole programs. Each block of their code names its file in its first line.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { node, ROOT } from './child.js';

export const GUIDES = [
  'docs/tutorial.md',
  ...readdirSync(join(ROOT, 'docs/recipes')).map((name) => `docs/recipes/${name}`),
];

export const snippets = (page) =>
  [...readFileSync(join(ROOT, page), 'utf8').matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);

/** Saves a guide's files in a directory, as a reader would. */
export function saveGuide(page, directory, edit = (code) => code) {
  mkdirSync(directory, { recursive: true });
  for (const code of snippets(page))
    writeFileSync(join(directory, /^\/\/ (\S+)\n/.exec(code)[1]), edit(code));
  return directory;
}

/** `run` starts one of the guide's files. They are inside the checkout, where `millrace` names the built package. */
export function followGuide(page, env, edit?) {
  mkdirSync(join(ROOT, '.tmp'), { recursive: true });
  const directory = saveGuide(page, mkdtempSync(join(ROOT, '.tmp', 'guide-')), edit);
  onTestFinished(() => rmSync(directory, { recursive: true, force: true, maxRetries: 5 }));
  return { directory, run: (...args) => node(['--import', 'tsx', ...args], { cwd: directory, env }) };
}
