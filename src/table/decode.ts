import { TextDecoder } from 'node:util';
import { excerpt, quote, type Remedy, type Secrecy, TableError } from './error.js';

export const LINE_BREAK = /\r\n|\n|\r/g;

const BYTE_ORDER_MARKS = { efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' };

const NOT_TEXT = {
  '504b0304': 'a workbook or a zip archive, not text',
  d0cf11e0: 'an .xls workbook, or one with a password; save it as .xlsx without a password, or as CSV',
  '25504446': 'a PDF, not text',
  '1f8b': 'compressed with gzip; unpack it first',
  fffe0000: 'UTF-32; save it as UTF-8',
  '0000feff': 'UTF-32; save it as UTF-8',
};

export const ENCODING_REMEDY: Remedy = {
  option: 'encoding',
  value: "the file's code page, such as windows-1252 (Western), windows-1251 (Cyrillic) or shift_jis",
};

export function countLineBreaks(text: string): number {
  return text.match(LINE_BREAK)?.length ?? 0;
}

/**
 * The text of a settings file: UTF-8 or UTF-16, without its byte-order mark. Anything else is an error that names the
 * line. It guesses no code page and quotes no text, since such a file holds identities and secrets.
 */
export function decodeUnicode(bytes: Uint8Array): string {
  const encoding = markedEncoding(bytes) ?? 'utf-8';
  try {
    return decoderFor(encoding, true).decode(bytes);
  } catch {
    const [before = ''] = decoderFor(encoding, false).decode(bytes).split('\ufffd', 1);
    const line = 1 + countLineBreaks(before);
    throw new TableError(`Line ${line} is not valid ${encoding}, and may be in a Windows code page. Save it as UTF-8`);
  }
}

/** The encoding that a file's first four bytes show, if any. Throws if they show that it is not text. */
export function markedEncoding(head: Uint8Array): string | undefined {
  const start = Buffer.from(head.subarray(0, 4));
  const lookUp = (table: Record<string, string>): string | undefined =>
    Object.entries(table).find(([mark]) => start.toString('hex').startsWith(mark))?.[1];
  const kind = lookUp(NOT_TEXT);
  if (kind) throw new TableError(`The file is ${kind}`);
  // Unmarked UTF-16 shows in its first two characters, where they are Latin: every other byte is zero.
  const zeros = [...start].map((byte) => (byte === 0 ? '0' : 'x')).join('');
  return lookUp(BYTE_ORDER_MARKS) ?? { x0x0: 'utf-16le', '0x0x': 'utf-16be' }[zeros];
}

/** Decodes the next chunk, or with none the end of the file. */
export type Decode = (chunk?: Uint8Array) => string;

/** Bytes that are not valid in the encoding are an error that names their line, counted from `firstLine`. */
export function strictDecoder(encoding: string, firstLine: number, secrecy: Secrecy): Decode {
  const strict = decoderFor(encoding, true);
  // A strict decoder does not say where it failed. A lenient one marks the place with U+FFFD.
  const lenient = decoderFor(encoding, false);
  let line = firstLine;
  let previous = '';
  return (chunk) => {
    // Streaming also avoids a shortcut in some Node versions that reads windows-1252 as Latin-1, and loses "€".
    const mode = { stream: chunk !== undefined };
    const text = lenient.decode(chunk, mode);
    if (previous.endsWith('\r') && text.startsWith('\n')) line--;
    try {
      strict.decode(chunk, mode);
    } catch {
      const at = Math.max(0, text.indexOf('\ufffd'));
      const before = text.slice(0, at);
      const value = `${/[^\r\n,;\t"]*$/.exec(before.slice(-25))?.[0]}${/^[^\r\n,;\t"]*/.exec(text.slice(at))?.[0]}`;
      const problem = `Line ${line + countLineBreaks(before)}: ${excerpt(value, secrecy)} is not valid ${strict.encoding}`;
      throw new TableError(problem, ENCODING_REMEDY);
    }
    line += countLineBreaks(text);
    previous = text;
    return text;
  };
}

export function decoderFor(encoding: string, fatal: boolean): TextDecoder {
  try {
    return new TextDecoder(encoding.replace(/^cp932$/i, 'shift_jis').replace(/^cp936$/i, 'gbk'), { fatal });
  } catch {
    throw new TableError(`${quote(encoding)} is not a known encoding`, ENCODING_REMEDY);
  }
}
