import { createReadStream } from 'node:fs';
import { MillraceError, messageOf } from '../errors.js';
import { show } from '../show.js';
import type { Report } from './findings.js';

/** By its byte-order mark; or, for UTF-16 without one, by the zero bytes of its first characters. */
function markedEncoding(head: Buffer): string | undefined {
  if (head[0] === 0xef && head[1] === 0xbb && head[2] === 0xbf) return 'utf-8';
  if (head.length >= 4 && head.readUInt32LE() === 0xfeff) return 'utf-32le';
  if (head.length >= 4 && head.readUInt32BE() === 0xfeff) return 'utf-32be';
  if ((head[0] === 0xff && head[1] === 0xfe) || (head[0] !== 0 && head[1] === 0)) return 'utf-16le';
  if ((head[0] === 0xfe && head[1] === 0xff) || (head[0] === 0 && head[1] !== 0)) return 'utf-16be';
  return undefined;
}

/** What the file marks wins over `stated`, under which its text would be garbled, but never in silence. */
function encodingOf(path: string, head: Buffer, stated: string | undefined, report?: Report): string {
  const marked = markedEncoding(head);
  const declared = /^<\?xml[^>]*encoding=["'](?!utf)([\w-]+)/i.exec(head.toString('latin1', 0, 200))?.[1];
  if (marked === undefined || stated === undefined) return marked ?? stated ?? declared ?? 'utf-8';
  const bare = (name: string) => name.toLowerCase().replace(/[^a-z\d]/g, '');
  if (bare(stated).startsWith('utf32') && marked !== 'utf-8') return stated;
  if (!bare(marked).startsWith(bare(stated))) {
    const message = `encoding is ${show(stated)}, but the first bytes mark the file as ${marked}, and it is read as that. Leave encoding out.`;
    report?.({ kind: 'guess', where: path, message });
  }
  return marked;
}

async function decoderFor(path: string, encoding: string): Promise<(bytes?: Buffer) => string> {
  if (/^utf-?(8|16le|16be)$/i.test(encoding)) {
    const decoder = new TextDecoder(encoding.replace(/^utf-?/i, 'utf-'), { fatal: true });
    return (bytes) => decoder.decode(bytes, { stream: bytes !== undefined });
  }
  // Node's own decoder reads windows-1252 as Latin-1, which has no euro sign.
  const { default: iconv } = await import('iconv-lite');
  if (!iconv.encodingExists(encoding))
    throw new MillraceError(
      'INVALID_OPTION',
      `${path}: the encoding ${show(encoding)} is unknown. Use one such as "windows-1252".`,
    );
  const decoder = iconv.getDecoder(encoding);
  return (bytes) => (bytes ? decoder.write(bytes) : (decoder.end() ?? ''));
}

/** The text of a user's file, in pieces. Unmarked bytes that are not UTF-8 are never guessed at. */
export async function* textOf(
  path: string,
  encoding?: string,
  remedy = 'Save it as UTF-8, or set encoding, such as "windows-1252".',
  report?: Report,
): AsyncGenerator<string> {
  let decode: ((bytes?: Buffer) => string) | undefined;
  let [line, current]: [number, Buffer] = [1, Buffer.alloc(0)];
  try {
    for await (current of createReadStream(path)) {
      decode ??= await decoderFor(path, encodingOf(path, current, encoding, report));
      const text = decode(current);
      line += text.split('\n').length - 1;
      yield text;
    }
    yield decode?.() ?? '';
  } catch (cause) {
    if (cause instanceof MillraceError) throw cause;
    if ((cause as Error).name !== 'TypeError')
      throw new MillraceError('READ_FAILED', `Cannot read ${path}: ${messageOf(cause)}.`, { cause });
    line += (current.toString().split('\uFFFD')[0]?.split('\n').length ?? 1) - 1;
    throw new MillraceError(
      'READ_FAILED',
      `${path}, line ${line}: the text is not UTF-8, and its code page cannot be told. ${remedy}`,
      { cause },
    );
  }
}

export async function wholeText(
  path: string,
  maxLength: number,
  encoding?: string,
  remedy?: string,
): Promise<string> {
  let text = '';
  for await (const piece of textOf(path, encoding, remedy)) {
    text += piece;
    if (text.length > maxLength)
      throw new MillraceError(
        'READ_FAILED',
        `${path} may have ${maxLength} characters but has more. Split it.`,
      );
  }
  return text;
}

/** A pipeline, SQL or schema file. */
export function programText(path: string): Promise<string> {
  return wholeText(path, 1_000_000, undefined, 'Save it as UTF-8.');
}
