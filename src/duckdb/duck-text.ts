import { requireUnbundled } from '../unbundled.js';

type Accessors = { textDecoder?: { decode(bytes: Uint8Array): string } };

const KEEPS_BOM = new TextDecoder('utf-8', { ignoreBOM: true });
/** Up to this length, a loop over ASCII costs less than a call into the runtime. */
const SHORT_BYTES = 12;

const EXACT = {
  decode(bytes: Uint8Array): string {
    if (bytes.length > SHORT_BYTES) return KEEPS_BOM.decode(bytes);
    let text = '';
    for (let i = 0; i < bytes.length; i++) {
      const byte = bytes[i] as number;
      if (byte > 127) return KEEPS_BOM.decode(bytes);
      text += String.fromCharCode(byte);
    }
    return text;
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
