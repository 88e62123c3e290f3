import { execFile } from 'node:child_process';
import { cp, mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { exists } from '../checkpoint/disk/durable-file.js';
import { MillraceError, messageOf } from '../errors.js';
import { invalidOption } from '../options/parse-options.js';
import { print } from './print.js';

const PACKAGE = join(__dirname, '../..');
const TEMPLATE = join(PACKAGE, 'templates/init');
/** A project that has its own version of one of these files keeps that. npm leaves a .gitignore out of a package. */
const OPTIONAL = { 'README.md': 'README.md', 'tsconfig.json': 'tsconfig.json', gitignore: '.gitignore' };

/** Millrace is not in the npm registry, so the project gets a tarball of the copy that is running. Resolves to its name. */
async function packMillrace(into: string): Promise<string> {
  const { scripts, devDependencies, ...manifest } = JSON.parse(
    await readFile(join(PACKAGE, 'package.json'), 'utf8'),
  );
  const stage = await mkdtemp(join(tmpdir(), 'millrace-init-'));
  try {
    for (const name of [...manifest.files, 'README.md', 'LICENSE'])
      await cp(join(PACKAGE, name), join(stage, name), { recursive: true });
    await writeFile(join(stage, 'package.json'), JSON.stringify(manifest, null, 2));
    await promisify(execFile)('npm', ['pack', '--silent'], {
      cwd: stage,
      shell: process.platform === 'win32',
    });
    const name = `millrace-${manifest.version}.tgz`;
    await cp(join(stage, name), join(into, name));
    return name;
  } finally {
    await rm(stage, { recursive: true, force: true });
  }
}

async function writeManifest(directory: string): Promise<void> {
  const manifest = JSON.parse(await readFile(join(TEMPLATE, 'manifest.json'), 'utf8'));
  manifest.name =
    basename(directory)
      .toLowerCase()
      .replace(/[^a-z\d]+/g, '-')
      .replace(/^-|-$/g, '') || manifest.name;
  manifest.dependencies.millrace = `file:vendor/${await packMillrace(join(directory, 'vendor'))}`;
  await writeFile(join(directory, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
}

/** Resolves to whether the directory was a project already. It overwrites nothing. */
async function writeProject(directory: string): Promise<boolean> {
  const sources = (await readdir(join(TEMPLATE, 'src'))).map((name) => join('src', name));
  for (const source of sources)
    if (await exists(join(directory, source)))
      throw invalidOption(
        'init',
        `${join(directory, source)} exists, and init overwrites nothing. Name another directory.`,
      );
  await mkdir(directory, { recursive: true });
  const wasProject = await exists(join(directory, 'package.json'));
  if (!wasProject) await writeManifest(directory);
  const others = wasProject ? [] : Object.entries(OPTIONAL);
  for (const [from, to] of [...sources.map((source) => [source, source] as const), ...others]) {
    await mkdir(dirname(join(directory, to)), { recursive: true });
    await cp(join(TEMPLATE, from), join(directory, to), { force: false });
  }
  return wasProject;
}

export async function init(given: string): Promise<void> {
  const directory = resolve(given);
  const wasProject = await writeProject(directory).catch((cause) => {
    if (cause instanceof MillraceError) throw cause;
    const remedy = 'The directory must be writable, and npm must be on PATH.';
    throw new MillraceError(
      'WRITE_FAILED',
      `Cannot write a project to ${directory}: ${messageOf(cause)}. ${remedy}`,
      { cause },
    );
  });
  const [install, test, start, produce] = wasProject
    ? [
        'npm install --save-dev tsx',
        'npx tsx --test src/totals.test.ts',
        'npx tsx src/job.ts',
        'npx tsx src/produce.ts',
      ]
    : ['npm install', 'npm test', 'npm start', 'npm run produce'];
  await print(`Wrote ${wasProject ? 'five files to src/ in' : 'a project to'} ${directory}. In that directory:

  ${install}
  ${test}

Then, with Redis on localhost:6379 or at REDIS_URL, run the job in one terminal and send it orders from another:

  ${start}
  ${produce}`);
}
