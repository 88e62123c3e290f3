// Copies some packages into dist/vendor as CommonJS, with their licences, and has the compiled code load those copies.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, posix, relative, sep } from 'node:path';
import { build } from 'esbuild';

const withoutProtobuf = {
  name: 'without-protobuf',
  setup: (bundler) => bundler.onLoad({ filter: /proto[\\/]compiled\.js$/ }, () => ({ contents: '' })),
};

/** Each package with its options for esbuild, and the reason why it cannot be an ordinary dependency. */
const PACKAGES = {
  // These two are ES modules only, which Jest cannot load.
  lowdb: {},
  tinyqueue: {},
  // It brings an optional addon with an install script, on which `pnpm install` fails. Without the addon it reads long
  // strings with a TextDecoder, which by default would drop a U+FEFF from their start.
  msgpackr: {
    alias: { msgpackr: 'msgpackr/unpack' },
    define: { TextDecoder: 'ExactDecoder' },
    banner: {
      js: "class ExactDecoder extends TextDecoder { constructor() { super('utf-8', { ignoreBOM: true }); } }",
    },
  },
  // Methods that Millrace never calls require protobufjs, which the package does not declare. That stops a bundler.
  '@datadog/sketches-js': { plugins: [withoutProtobuf] },
};

/** The dashboard's page includes uplot. */
const LICENSED = [...Object.keys(PACKAGES), 'uplot'];

export async function includePackages(root) {
  const dist = join(root, 'dist');
  const compiled = readdirSync(dist, { recursive: true }).filter((file) => file.endsWith('.js'));
  const copyOf = (name) => join(dist, 'vendor', `${posix.basename(name)}.js`);
  for (const [name, options] of Object.entries(PACKAGES)) {
    const common = { bundle: true, platform: 'node', format: 'cjs', target: 'node20', absWorkingDir: root };
    await build({ ...common, entryPoints: [name], outfile: copyOf(name), ...options });
  }

  for (const file of compiled.map((name) => join(dist, name))) {
    const code = readFileSync(file, 'utf8');
    const changed = code.replace(/require\("([^"]+)"\)/g, (call, name) =>
      Object.hasOwn(PACKAGES, name)
        ? `require("./${relative(dirname(file), copyOf(name)).replaceAll(sep, '/')}")`
        : call,
    );
    if (changed !== code) writeFileSync(file, changed);
  }

  const licences = LICENSED.map(
    (name) => `# ${name}\n\n${readFileSync(join(root, 'node_modules', name, 'LICENSE'), 'utf8')}`,
  );
  writeFileSync(join(dist, 'vendor', 'LICENSES.md'), licences.join('\n\n'));
}
