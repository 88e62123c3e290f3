import { Once, warn } from '../warnings.js';

/** Something about a file that a reader can go past, but that the user must hear of. */
export interface Finding {
  /**
   * - `guess`: the reader made a choice, such as to pass over a title.
   * - `empty`: the file has no content, not even the header or the brackets that its format has.
   * - `unmatched`: no record has any of the schema's columns.
   * - `nested`: the schema's columns are inside the records, not at their top.
   */
  readonly kind: 'guess' | 'empty' | 'unmatched' | 'nested';
  /** The file, perhaps with a line. */
  readonly where: string;
  /** What was found and the remedy, as sentences. */
  readonly message: string;
}

export type Report = (finding: Finding) => void;

/** Warns of each finding once, although a frame reads its files again for every action. */
export function warnOnce(): Report {
  const once = new Once();
  return ({ where, message }) => {
    const text = `${where}: ${message}`;
    if (once.isDue(text)) warn('BAD_ROW', text);
  };
}
