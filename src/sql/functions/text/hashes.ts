import { constantOf, corrected, entry, named, unsupported } from '../entries.js';
import type { Argument, FunctionTable } from '../spark-function.js';
import { bytesOf, byteValues } from './bytes.js';
import { murmur3, xxHash64 } from './spark-hashes.js';

const digest = (name: string) => entry([1, 1], ([value], call) => `${name}(${bytesOf(value, call)})`);

function crc32(bytes: string): string {
  const table = Array.from({ length: 256 }, (_, byte) =>
    Array.from({ length: 8 }).reduce<number>(
      (crc) => (crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1) >>> 0,
      byte,
    ),
  );
  const step = `xor([${table.join(', ')}][(xor(_crc, _byte) & 255) + 1], _crc >> 8)`;
  return `xor(list_reduce(CAST(${byteValues(bytes)} AS BIGINT[]), lambda _crc, _byte: ${step}, 4294967295), 4294967295)`;
}

const sparkHash = (hash: (args: readonly Argument[]) => string) => entry([1, Infinity], hash);

export const HASHES: FunctionTable = {
  md5: digest('md5'),
  ...named('sha sha1', digest('sha1')),
  sha2: entry(
    [2, 2],
    ([value, size], call) => {
      const bits = constantOf(size, 'The size of sha2') ?? '';
      if (['224', '384', '512'].includes(bits)) throw unsupported('The size of sha2', bits, '256');
      return bits === '256' || bits === '0' ? `sha256(${bytesOf(value, call)})` : 'CAST(NULL AS VARCHAR)';
    },
    [1],
  ),
  crc32: entry([1, 1], ([value], call) => crc32(bytesOf(value, call))),
  hash: corrected(sparkHash(murmur3)),
  xxhash64: sparkHash(xxHash64),
};
