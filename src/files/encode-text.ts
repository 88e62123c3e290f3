import { invalidOption } from '../options/parse-options.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';

/** The content of a file in the user's encoding. Throws ValueError for a character that the encoding lacks. */
export async function encoded(text: string, encoding: string | undefined): Promise<string | Buffer> {
  if (encoding === undefined || /^utf-?8$/i.test(encoding)) return text;
  const { default: iconv } = await import('iconv-lite');
  if (!iconv.encodingExists(encoding))
    throw invalidOption(
      'toFiles',
      `the encoding ${show(encoding)} is unknown. Use one such as "windows-1252".`,
    );
  const bytes = iconv.encode(text, encoding);
  const survives = (some: string) => iconv.decode(iconv.encode(some, encoding), encoding) === some;
  if (iconv.decode(bytes, encoding) === text) return bytes;
  const lost = [...new Set(text)].find((character) => !survives(character));
  throw new ValueError(`holds ${show(lost)}, which the encoding ${show(encoding)} lacks`);
}
