import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { cacheDirectory, onPath } from '../dist/testing/find-server.js';

/** The path of a program in a package such as `nodejs=22`, which it installs once. It is undefined if that needs micromamba. */
export function fromCondaForge(spec, name = spec.split('=')[0]) {
  const prefix = join(cacheDirectory(), 'conda-forge', spec.replace('=', '-'));
  const program = join(prefix, 'bin', name);
  if (existsSync(program)) return program;
  if (!onPath('micromamba')) return undefined;
  console.log(`Installing ${spec} into ${prefix}`);
  const args = ['create', '--yes', '--prefix', prefix, '--override-channels', '-c', 'conda-forge', spec];
  execFileSync('micromamba', args, { stdio: 'pipe' });
  return program;
}
