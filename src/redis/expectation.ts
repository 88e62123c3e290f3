/**
 * Something that must hold on the server for a write to be right. The write guard checks expectations in the same round
 * trip as the write. Where there is no guard, the writer checks them itself beforehand.
 */
export type Expectation =
  | { readonly kind: 'value'; readonly key: string; readonly bytes: Buffer }
  /** Each key is absent or has this type. With the type `none`, each key is absent. */
  | { readonly kind: 'type'; readonly keys: readonly string[]; readonly type: 'hash' | 'string' | 'none' };

/** The guard has kept a write out, perhaps because one of its expectations did not hold. None of its commands has run. */
export class ExpectationUnmet extends Error {}
