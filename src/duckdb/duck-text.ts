import { requireUnbundled } from '../unbundled.js';

type Accessors = { textDecoder?: { decode(bytes: Uint8Array): string } };

const EXACT = {
  decode(bytes: Uint8Array): string {
    const short = bytes.length <= 12 && bytes.every((byte) => byte < 128);
    return short
      ? String.fromCharCode.apply(null, bytes as unknown as number[])
      : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();
  },
};

let accessors: Accessors | undefined;

function findAccessors(): Accessors {
  try {
    return requireUnbundled('@duckdb/node-api/lib/vectors/dataAccessors.js');
  } catch {
    return {}; // Another layout, which a test shows to need this or not.
  }
}

/**
 * DuckDB's client drops a U+FEFF from the start of every string, and offers no way to get at the bytes.
 * So its decoder is replaced for as long as `read` runs, which nobody else in the process can notice.
 */
export function withExactText<T>(read: () => T): T {
  accessors ??= findAccessors();
  const theirs = accessors.textDecoder;
  accessors.textDecoder = EXACT;
  try {
    return read();
  } finally {
    accessors.textDecoder = theirs;
  }
}
