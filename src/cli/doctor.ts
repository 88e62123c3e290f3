import { printable } from '../frame/grid.js';
import { Millrace } from '../millrace.js';
import { describeAddress } from '../redis/address.js';
import { examine } from '../redis/check/examine.js';
import { withoutPasswords } from '../show.js';
import { withMillrace } from './context.js';
import { print } from './print.js';

type DoctorFlags = Parameters<typeof withMillrace>[0] & { prefix?: string };

/** Prints whether a server will do, and sets the exit code to 1 if it will not. */
export function doctor(url: string | undefined, { prefix, ...flags }: DoctorFlags): Promise<void> {
  const settings: Record<string, string> = prefix === undefined ? {} : { prefix };
  return withMillrace({ ...flags, redis: url ?? flags.redis }, settings, async (mill) => {
    const connection = Millrace.connectionOf(mill);
    const findings = await examine(connection);
    const has = (wanted: string) => findings.some(({ grade }) => grade === wanted);
    const verdict = has('problem') ? 'will not do' : has('warning') ? 'will do, with warnings' : 'will do';
    const lines = [
      ...findings.map(({ grade, subject, text }) => `${grade.padEnd(8)} ${subject.padEnd(12)} ${text}`),
      `Redis at ${describeAddress(connection.address)} ${verdict}.`,
    ];
    await print(lines.map((line) => printable(withoutPasswords(line))).join('\n'));
    if (has('problem')) process.exitCode = 1;
  });
}
