import { readdir, readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';

/** The text of each file of the dashboard's page, by name. The build replaces this module's code with its result. */
export async function pageFiles(): Promise<Record<string, string>> {
  const page = join(__dirname, '../page');
  const paths = [
    ...(await readdir(page)).map((name) => join(page, name)),
    require.resolve('uplot/dist/uPlot.iife.min.js'),
    require.resolve('uplot/dist/uPlot.min.css'),
  ];
  const files: Record<string, string> = {};
  for (const path of paths) files[basename(path)] = await readFile(path, 'utf8');
  return files;
}
