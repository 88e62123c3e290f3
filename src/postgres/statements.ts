import { travelsAsText } from './cells.js';
import { DEFAULT, mergedByKey, type RowChange } from './changes.js';
import { quoted, type TargetColumn } from './target-table.js';

/** Its one parameter is a JSON array with an object for each row, whose properties are the numbers of columns. */
export type Statement = readonly [text: string, values: [rows: string]];

export interface Target {
  readonly name: string;
  readonly columns: readonly TargetColumn[];
  readonly keyColumn: readonly string[];
}

/** In a row's shape, each column has one of these letters. */
const [VALUE, RESET, KEPT] = ['v', 'd', '-'];

type Labelled = readonly (readonly [label: number | string, column: TargetColumn])[];

function recordset(columns: Labelled): string {
  const fields = columns.map(
    ([label, column]) => `"${label}" ${travelsAsText(column) ? 'text' : column.type}`,
  );
  return `json_to_recordset($1) AS sent(${fields.join(', ') || 'nothing text'})`;
}

const sentValue = ([label, column]: Labelled[number]) =>
  `sent."${label}"${travelsAsText(column) ? `::${column.type}` : ''}`;

function insertText({ name, columns, keyColumn }: Target, shape: string): string {
  const sent = [...columns.entries()].filter(([number]) => shape[number] === VALUE);
  const names = sent.length > 0 ? ` (${sent.map(([, column]) => quoted(column.name)).join(', ')})` : '';
  const insert = `INSERT INTO ${name}${names} SELECT ${sent.map(sentValue).join(', ')} FROM ${recordset(sent)}`;
  if (keyColumn.length === 0) return insert;
  const updates = columns
    .filter((column, number) => shape[number] !== KEPT && !keyColumn.includes(column.name))
    .map((column) => `${quoted(column.name)} = EXCLUDED.${quoted(column.name)}`);
  const action = updates.length > 0 ? `UPDATE SET ${updates.join(', ')}` : 'NOTHING';
  return `${insert} ON CONFLICT (${keyColumn.map(quoted).join(', ')}) DO ${action}`;
}

function deleteText({ name, columns, keyColumn }: Target): string {
  const key = keyColumn.map(
    (own, part) => [`key${part}`, columns.find((column) => column.name === own) as TargetColumn] as const,
  );
  const matches = key.map((part) => `stored.${quoted(part[1].name)} = ${sentValue(part)}`);
  return `DELETE FROM ${name} AS stored USING ${recordset(key)} WHERE ${matches.join(' AND ')}`;
}

/** The statements that make some changes: the deletions, and then an insert for each set of columns that rows give. */
export function statementsFor(target: Target, given: readonly RowChange[]): Statement[] {
  const changes = target.keyColumn.length > 0 ? mergedByKey(given) : given;
  const labels = target.columns.map((_, number) => `"${number}":`);
  const deleted: string[] = [];
  const byShape = new Map<string, string[]>();
  for (const { key, deletes, cells } of changes) {
    if (deletes) deleted.push(`{${key}}`);
    if (!cells) continue;
    let [shape, properties] = ['', ''];
    for (let i = 0; i < cells.length; i++) {
      const cell = cells[i];
      shape += cell === undefined ? KEPT : cell === DEFAULT ? RESET : VALUE;
      if (cell && cell !== 'null') properties += (properties && ',') + labels[i] + cell;
    }
    const rows = byShape.get(shape);
    if (rows) rows.push(`{${properties}}`);
    else byShape.set(shape, [`{${properties}}`]);
  }
  const statement = (text: string, rows: string[]): Statement => [text, [`[${rows.join(',')}]`]];
  return [
    ...(deleted.length > 0 ? [statement(deleteText(target), deleted)] : []),
    ...[...byShape].map(([shape, rows]) => statement(insertText(target, shape), rows)),
  ];
}
