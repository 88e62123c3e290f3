/*
 * Installs the dependencies if any is missing, and compiles src/ to dist/.
 *
 * The code in dist/ is CommonJS, which every loader can take, Jest's included. Each entry point also has an ES module
 * that exports the same objects. So `import` and `require` share one copy of each class, and a sink or an error from
 * one of them is recognised by the other.
 */
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

function run(command, args, options) {
  // Output goes to stderr, since `npm pack` prints the tarball's name on stdout.
  const { status } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

const needed = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });
if (!needed.every((name) => existsSync(join(root, 'node_modules', name, 'package.json')))) {
  console.error('Installing dependencies…');
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-dry-run'], {
    shell: process.platform === 'win32',
  });
}

const require = createRequire(import.meta.url);
const dist = (path) => join(root, 'dist', path);

const typescript = dirname(require.resolve('typescript/package.json'));
rmSync(dist(''), { recursive: true, force: true });
run(process.execPath, [join(typescript, 'bin', 'tsc'), '--project', 'tsconfig.build.json']);
writeFileSync(dist('package.json'), '{ "type": "commonjs", "sideEffects": false }\n');
chmodSync(dist('cli/main.js'), 0o755);

const { includePackages } = await import('./include-packages.js');
await includePackages(root);

// The dashboard's page becomes part of the code, so that it gets into a bundle.
cpSync(join(root, 'src/observe/page'), dist('observe/page'), { recursive: true });
const page = await require(dist('observe/http/page-files.js')).pageFiles();
writeFileSync(
  dist('observe/http/page-files.js'),
  `exports.pageFiles = async () => (${JSON.stringify(page)});\n`,
);
rmSync(dist('observe/page'), { recursive: true });

const { jsonSchema } = require(dist('pipeline/definition.js'));
writeFileSync(dist('pipeline.schema.json'), `${JSON.stringify(jsonSchema(), null, 1)}\n`);

for (const entry of ['index', 'testing/index', 'postgres/index']) {
  const names = Object.keys(require(dist(`${entry}.js`))).join(', ');
  writeFileSync(dist(`${entry}.mjs`), `export { ${names} } from './index.js';\n`);
  writeFileSync(dist(`${entry}.d.mts`), "export * from './index.js';\n");
}
