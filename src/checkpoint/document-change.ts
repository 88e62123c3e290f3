import type { Json } from '../json.js';
import { fromLaterRelease } from './envelope.js';

const VERSION = 1;

type Fields = { readonly [field: string]: Json | undefined };

/** A list loses `dropped` items at its front, is cut or extended to `length`, and gets new items at some indexes. */
type ListChange = readonly [dropped: number, length: number, items: (readonly [index: number, item: Json])[]];

/** What one save changes in the fields of a document. A batch changes a few hundred bytes, whatever the document's size. */
export type DocumentChange = {
  readonly version: number;
  readonly set: { [field: string]: Json };
  readonly lists: { [field: string]: ListChange };
  readonly unset: string[];
};

function listChange(before: readonly Json[], after: readonly Json[]): ListChange {
  const dropped = Math.max(before.indexOf(after[0] as Json), 0);
  const items: ListChange[2] = [];
  for (let i = 0; i < after.length; i++)
    if (after[i] !== before[i + dropped]) items.push([i, after[i] as Json]);
  return [dropped, after.length, items];
}

/** It compares by identity, so no part of a document may be changed in place once it has been saved. */
export function changeBetween(before: Json, after: Json): DocumentChange {
  const [was, is] = [before as Fields, after as Fields];
  const change: DocumentChange = { version: VERSION, set: {}, lists: {}, unset: [] };
  for (const field in was) if (was[field] !== undefined && is[field] === undefined) change.unset.push(field);
  for (const field in is) {
    const value = is[field];
    if (value === was[field] || value === undefined) continue;
    if (Array.isArray(value) && Array.isArray(was[field]))
      change.lists[field] = listChange(was[field], value);
    else change.set[field] = value;
  }
  return change;
}

/** `where` names the place of the changes in messages. */
export function applyChanges(where: string, document: Json, changes: readonly DocumentChange[]): Json {
  const fields = { ...(document as Fields) };
  for (const { version, set, lists, unset } of changes) {
    if (version !== VERSION) throw fromLaterRelease(where, version);
    Object.assign(fields, set);
    for (const field of unset) delete fields[field];
    for (const [field, [dropped, length, items]] of Object.entries(lists)) {
      const list = (fields[field] as Json[]).slice(dropped, dropped + length);
      for (const [index, item] of items) list[index] = item;
      fields[field] = list;
    }
  }
  return fields as Json;
}
