import { travelsAsText } from './cells.js';
import { DEFAULT, mergedByKey, type RowChange } from './changes.js';
import { quoteName } from './quote-name.js';
import type { TargetColumn } from './target-table.js';

/** Its one parameter is a JSON array with an object for each row, whose properties are the numbers of columns. */
export type Statement = readonly [text: string, values: [rows: string]];

export interface Target {
  readonly name: string;
  readonly columns: readonly TargetColumn[];
  readonly keyColumn: readonly string[];
  readonly needsOrder: boolean;
  readonly hasTriggers: boolean;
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

const keyMatches = (key: Labelled) =>
  key.map((part) => `stored.${quoteName(part[1].name)} = ${sentValue(part)}`).join(' AND ');

/** The key's columns, under the labels that `RowChange.key` has. */
const keyParts = ({ columns, keyColumn }: Target): Labelled =>
  keyColumn.map((own, part) => [`key${part}`, columns.find(({ name }) => name === own) as TargetColumn]);

/**
 * PostgreSQL checks the row that it would insert before it looks for the key. A part of a row may fail that check, so
 * the keys that exist are then updated first.
 */
const updatesFirst = ({ columns, keyColumn }: Target, shape: string) =>
  keyColumn.length > 0 && columns.some(({ isNeeded }, number) => isNeeded && shape[number] === KEPT);

function writeText(target: Target, shape: string): string {
  const { name, columns, keyColumn } = target;
  const sent = [...columns.entries()].filter(([number]) => shape[number] === VALUE);
  const names = sent.length > 0 ? ` (${sent.map(([, column]) => quoteName(column.name)).join(', ')})` : '';
  const select = `SELECT ${sent.map(sentValue).join(', ')} FROM ${recordset(sent)}`;
  if (keyColumn.length === 0) return `INSERT INTO ${name}${names} ${select}`;

  const updated = [...columns.entries()].filter(
    ([number, column]) => shape[number] !== KEPT && !keyColumn.includes(column.name),
  );
  const set = (value: (part: [number, TargetColumn]) => string) =>
    `SET ${updated.map((part) => `${quoteName(part[1].name)} = ${value(part)}`).join(', ')}`;
  const action =
    updated.length > 0 ? `UPDATE ${set(([, column]) => `EXCLUDED.${quoteName(column.name)}`)}` : 'NOTHING';
  const upsert = (filter: string) =>
    `INSERT INTO ${name}${names} OVERRIDING SYSTEM VALUE ${select}${filter} ON CONFLICT (${keyColumn.map(quoteName).join(', ')}) DO ${action}`;
  if (!updatesFirst(target, shape)) return upsert('');

  const matches = keyMatches(sent.filter(([, column]) => keyColumn.includes(column.name)));
  const unless = (table: string) =>
    upsert(` WHERE NOT EXISTS (SELECT FROM ${table} AS stored WHERE ${matches})`);
  if (updated.length === 0) return unless(name);
  // It is one statement, so that a key which another writer inserts meanwhile is a conflict and is not passed over.
  const values = set((part) => (shape[part[0]] === VALUE ? sentValue(part) : 'DEFAULT'));
  const keys = keyColumn.map((own) => `stored.${quoteName(own)}`).join(', ');
  return `WITH updated AS (UPDATE ${name} AS stored ${values} FROM ${recordset(sent)} WHERE ${matches} RETURNING ${keys}) ${unless('updated')}`;
}

const statement = (text: string, rows: readonly string[]): Statement => [text, [`[${rows.join(',')}]`]];

function shapeOf({ cells = [] }: RowChange): string {
  let shape = '';
  for (const cell of cells) shape += cell === undefined ? KEPT : cell === DEFAULT ? RESET : VALUE;
  return shape;
}

/**
 * Cuts changes into groups, within which their order does not matter. In a table with a foreign key, say, it does:
 * moving a child and then deleting its parent is not the same as the reverse. There a group ends when a key repeats, or
 * when the next change needs another statement.
 */
export function groupsOf(target: Target, changes: readonly RowChange[]): (readonly RowChange[])[] {
  const { needsOrder, hasTriggers, keyColumn } = target;
  if (!needsOrder) return [changes];
  const groups: RowChange[][] = [];
  const keys = new Set<string>();
  let lastShape: string | undefined;
  for (const change of changes) {
    const shape = shapeOf(change);
    // A trigger would see all the updates of a group before its inserts.
    if (shape !== lastShape || keys.has(change.key) || (hasTriggers && updatesFirst(target, shape))) {
      groups.push([]);
      keys.clear();
    }
    groups.at(-1)?.push(change);
    if (keyColumn.length > 0) keys.add(change.key);
    lastShape = shape;
  }
  return groups;
}

/** The statements for one group of changes: the deletions, and then the writes for each set of columns that rows give. */
export function statementsFor(target: Target, group: readonly RowChange[]): Statement[] {
  const labels = target.columns.map((_, number) => `"${number}":`);
  const deleted: string[] = [];
  const byShape = new Map<string, string[]>();
  for (const change of target.keyColumn.length > 0 ? mergedByKey(group) : group) {
    const { key, deletes, cells } = change;
    if (deletes) deleted.push(`{${key}}`);
    if (!cells) continue;
    let properties = '';
    for (let i = 0; i < cells.length; i++) {
      const cell = cells[i];
      if (cell && cell !== 'null') properties += (properties && ',') + labels[i] + cell;
    }
    const shape = shapeOf(change);
    if (!byShape.get(shape)?.push(`{${properties}}`)) byShape.set(shape, [`{${properties}}`]);
  }
  const key = keyParts(target);
  const deletion = `DELETE FROM ${target.name} AS stored USING ${recordset(key)} WHERE ${keyMatches(key)}`;
  return [
    ...(deleted.length > 0 ? [statement(deletion, deleted)] : []),
    ...[...byShape].map(([shape, rows]) => statement(writeText(target, shape), rows)),
  ];
}

/** Its result is "true" if some of these keys differ as text but are equal for PostgreSQL, as two spellings of a uuid are. */
export function equalKeysQuery(target: Target, group: readonly RowChange[]): Statement {
  const key = keyParts(target);
  const text = `SELECT EXISTS (SELECT FROM ${recordset(key)} GROUP BY ${key.map(sentValue).join(', ')} HAVING count(*) > 1)::text AS result`;
  return statement(text, [...new Set(group.map((change) => `{${change.key}}`))]);
}

/** Whether the group is one plain upsert, which fails if two of its keys are equal. Other statements would mix such keys up. */
export const isOneUpsert = (target: Target, group: readonly RowChange[], statements: readonly Statement[]) =>
  statements.length === 1 && !group.some((change) => updatesFirst(target, shapeOf(change)));
