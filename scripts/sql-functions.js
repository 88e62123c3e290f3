// node scripts/sql-functions.js
// Writes the list of functions in docs/sql-functions.md from the tables. Build first.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { FUNCTION_TABLES } from '../dist/sql/functions/spark-functions.js';

const PAGE = new URL('../docs/sql-functions.md', import.meta.url);
const HEADING = '## By subject\n';

export function currentPage() {
  const named = (table) =>
    Object.entries(table)
      .filter(([name]) => /^\w/.test(name))
      .sort(([a], [b]) => (a < b ? -1 : 1));
  const subjects = Object.entries(FUNCTION_TABLES).map(([subject, table]) => [subject, named(table)]);
  const rows = subjects
    .filter(([, entries]) => entries.length > 0)
    .map(([subject, entries]) => `| ${subject} | ${entries.map(([name]) => `\`${name}\``).join(', ')} |`);
  const differences = subjects
    .flatMap(([, entries]) => entries.filter(([, { difference }]) => difference))
    .map(
      ([name, { difference }]) =>
        `| \`${name}\` | ${difference[0].toUpperCase()}${difference.slice(1).replaceAll('|', '\\|')}. |`,
    );
  const [head] = readFileSync(PAGE, 'utf8').split(HEADING);
  return `${head}${HEADING}
This section and the next are written from the tables in \`src/sql/functions/\` by \`node scripts/sql-functions.js\`.

| subject | functions |
| --- | --- |
${rows.join('\n')}

## Functions that always warn

| function | difference |
| --- | --- |
${differences.join('\n')}
`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(PAGE, currentPage());
