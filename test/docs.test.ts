import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { node, ROOT } from './support/child.js';
import { GUIDES, saveGuide, snippets } from './support/guides.js';
import { scratch, useRedis } from './support/harness.js';

const t = useRedis();
/** The reference pages, whose snippets take some names as given. */
const PAGES = readdirSync(join(ROOT, 'docs'))
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`)
  .filter((page) => !GUIDES.includes(page));
const textOf = (file) => readFileSync(join(ROOT, file), 'utf8');

/** What the snippets in docs/ take as given. */
const PRELUDE = `import * as millrace from 'millrace';
  import * as rx from 'rxjs';
  declare global {
    const z: typeof import('zod').z;
    const mill: millrace.Millrace;
    const stream: millrace.Stream<{ sensor: string; temperature: number; at: Date }>;
    ${['filter', 'map'].map((name) => `const ${name}: typeof rx.${name};`).join('\n')}
    ${Object.keys(await import('millrace'))
      .map((name) => `const ${name}: typeof millrace.${name};`)
      .join('\n')}
  }`;

/** The `@example` blocks in the source's TSDoc comments, each with a name for its file. */
const tsdocExamples = () =>
  readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) =>
      [...textOf(`src/${file}`).matchAll(/@example\n(.*?)\*\//gs)].map(([, code], i) => ({
        name: `src-${file.replace(/\W/g, '-')}-${i}`,
        code: code.replace(/^ *\* ?/gm, ''),
      })),
    );

it('has a TSDoc comment on every method of a public class or interface', () => {
  const methods = ['index', 'testing/index'].flatMap((entry) =>
    [...textOf(`src/${entry}.ts`).matchAll(/\{([^}]*)\} from '(.*)\.js'/g)].flatMap(([, names, path]) => {
      const declarations = textOf(join('dist', dirname(entry), `${path}.d.ts`));
      return names.match(/\w+(?=\s*(,|$))/g).flatMap((name) => {
        const [body = ''] = new RegExp(`(class|interface) ${name}\\b.*?^}`, 'ms').exec(declarations) ?? [];
        return [...body.matchAll(/(.*)\n {4}(?:get )?(\w+|\[.*?\])\??[(<]/g)].map(([, before, method]) => ({
          name: `${name}.${method}`,
          documented: before.endsWith('*/') || method === 'constructor',
        }));
      });
    }),
  );
  expect(methods.map(({ name }) => name)).toContain('Stream.writeStream');
  expect(methods.filter(({ documented }) => !documented).map(({ name }) => name)).toEqual([]);
});

it('compiles the type tests, the examples, the code in the docs and the examples in TSDoc', async () => {
  const directory = join(ROOT, '.tmp', 'docs');
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, 'prelude.ts'), PRELUDE);
  for (const file of ['README.md', ...PAGES]) {
    for (const [i, code] of snippets(file).entries())
      writeFileSync(join(directory, `${file.replace('/', '-')}-${i}.ts`), `${code}\nexport {};`);
  }
  // `npm run test:consumers` compiles the NestJS recipe.
  for (const page of GUIDES.filter((name) => !name.includes('nestjs'))) saveGuide(page, directory);
  for (const { name, code } of tsdocExamples())
    writeFileSync(join(directory, `${name}.ts`), `${code}\nexport {};`);
  expect(await node(['node_modules/typescript/bin/tsc', '-p', 'test/types']).ended).toMatchObject({
    code: 0,
    stdout: '',
  });
});

it('runs the tests in docs/testing.md with node:test, on the built package', async () => {
  const directory = join(ROOT, '.tmp', 'testing');
  mkdirSync(directory, { recursive: true });
  const blocks = snippets('docs/testing.md');
  for (const [i, code] of blocks.entries()) writeFileSync(join(directory, `${i}.ts`), code);
  writeFileSync(join(directory, 'all.ts'), blocks.map((_, i) => `import './${i}.ts';`).join('\n'));
  const { code, stdout, stderr } = await node([
    '--import',
    'tsx',
    '--test-reporter=tap',
    join(directory, 'all.ts'),
  ]).ended;
  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: '' });
  expect(Number(/^# pass (\d+)$/m.exec(stdout)[1])).toBeGreaterThan(blocks.length);
});

it("runs the README's example", async () => {
  mkdirSync(join(ROOT, '.tmp'), { recursive: true });
  const file = join(ROOT, '.tmp', 'readme.js');
  writeFileSync(file, snippets('README.md')[0]);
  await node([file], { cwd: scratch(), env: { REDIS_URL: t.server.url } }).prints(
    "[ { id: 'a1', total: 120 } ]",
  );
  await t.client.xadd('orders', '*', 'data', '{"id":"a2","total":130}');
  await expect
    .poll(() => t.hashes('large'))
    .toEqual({ 'large:a1': { total: '120' }, 'large:a2': { total: '130' } });
});

it('runs all other code in the docs, on a server and ports of its own', async () => {
  const directory = join(ROOT, '.tmp', 'snippets');
  mkdirSync(directory, { recursive: true });
  const files = PAGES.filter((page) => !/(testing|postgres)\.md/.test(page)).flatMap((page) =>
    snippets(page).map((code, i) => {
      const file = join(directory, `${page.replace('/', '-')}-${i}.ts`);
      writeFileSync(
        file,
        code.replace('redis://standby:6379', `${t.server.url}/1`).replace(/\b(4040|9464)\b/, '0'),
      );
      return file;
    }),
  );
  const { code, stdout, stderr } = await node(
    ['--import', 'tsx', 'test/support/run-snippets.js', scratch(), ...files],
    {
      env: { REDIS_URL: t.server.url },
    },
  ).ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.match(/^Ran /gm).length).toBe(files.length);
  expect(stdout).toMatch(/hinge\| *42/);
});

it('links only to files and headings that exist, and lists every page and error code', () => {
  const anchors = (file) =>
    [...textOf(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = ['README.md', 'CONTRIBUTING.md', ...PAGES, ...GUIDES].flatMap((page) =>
    [...textOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, path, anchor]) => {
      const file = path ? join(dirname(page), path) : page;
      return existsSync(join(ROOT, file)) && (!anchor || anchors(file).includes(anchor))
        ? []
        : `${page} ${link}`;
    }),
  );
  expect(broken).toEqual([]);
  expect([...PAGES, ...GUIDES].filter((page) => !textOf('README.md').includes(`(${page})`))).toEqual([]);
  const codes = [...textOf('src/errors.ts').matchAll(/^ {2}\| '(\w+)'/gm)].map(([, code]) => code);
  const listed = [...textOf('docs/errors.md').matchAll(/^\| `(\w+)`/gm)].map(([, code]) => code);
  expect(listed.sort()).toEqual(codes.sort());
});

it('lists the SQL functions that the tables have', async () => {
  const { currentPage } = await import('../scripts/sql-functions.js');
  expect(readFileSync(join(ROOT, 'docs/sql-functions.md'), 'utf8')).toBe(currentPage());
});
