import { jsonText } from '../formats/portable.js';
import { inferType } from '../infer-columns.js';
import { attempt } from '../readers/raw-values.js';
import { ValueError } from '../value-error.js';
import type { TimeOptions } from './codec.js';
import { stringCodec } from './flat-codec.js';
import { valueCodec } from './value-codec.js';

/** Gives the stored form of values that have no column, each by its own type. Throws ValueError, also for null. */
export function valueFormatter(time: TimeOptions): (value: unknown) => string | Buffer {
  const [double, timestamp] = [valueCodec({ kind: 'double' }), valueCodec({ kind: 'timestamp' }, time)];
  return (value) => {
    if (typeof value === 'string') return stringCodec.accept(value);
    if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length);
    if (typeof value === 'bigint' || typeof value === 'boolean') return String(value);
    if (value === null || value === undefined) throw ValueError.expected('present', value);
    if (typeof value === 'number') return double.format(value);
    if (value instanceof Date) return timestamp.format(timestamp.accept(value));
    const asOneType = () => {
      const codec = valueCodec(inferType(value), time);
      return codec.format(codec.accept(value));
    };
    // A tuple, or an array of a union, has no one type.
    return (attempt(asOneType) as string | undefined) ?? jsonText(value);
  };
}
