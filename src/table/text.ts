import { createReadStream } from 'node:fs';
import { TextDecoder } from 'node:util';
import { quote, TableError } from './error.js';

export const LINE_BREAK = /\r\n|\n|\r/g;

const BYTE_ORDER_MARKS = { efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' };

const NOT_TEXT = {
  '504b0304': 'a workbook or a zip archive; save it as CSV',
  d0cf11e0: 'an Excel workbook; save it as CSV',
  '1f8b': 'compressed with gzip; unpack it first',
  fffe0000: 'UTF-32; save it as UTF-8',
  '0000feff': 'UTF-32; save it as UTF-8',
};

const ENCODING_REMEDY = {
  option: 'encoding',
  value: "the file's code page, such as windows-1252 (Western), windows-1251 (Cyrillic) or shift_jis",
} as const;

export interface TextOptions {
  /** Holds for a file with no byte-order mark. UTF-8 by default. */
  readonly encoding?: string;
  /** Hears how many bytes have been read so far. */
  readonly onRead?: (bytes: number) => void;
}

export function countLineBreaks(text: string): number {
  return text.match(LINE_BREAK)?.length ?? 0;
}

/** Streams a file as text, without its byte-order mark. Bytes that are not valid in its encoding are an error. */
export async function* streamText(path: string, options: TextOptions = {}): AsyncGenerator<string> {
  let decode: Decode | undefined;
  let bytes = 0;
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    decode ??= strictDecoder(detectEncoding(chunk) ?? options.encoding ?? 'utf-8');
    bytes += chunk.length;
    options.onRead?.(bytes);
    yield decode(chunk);
  }
  if (decode) yield decode();
}

/** The whole of a file, decoded as `streamText` does. */
export async function readText(path: string, options: TextOptions = {}): Promise<string> {
  let text = '';
  for await (const piece of streamText(path, options)) text += piece;
  return text;
}

function detectEncoding(head: Buffer): string | undefined {
  const start = head.toString('hex', 0, 4);
  const lookUp = (table: Record<string, string>): string | undefined =>
    Object.entries(table).find(([mark]) => start.startsWith(mark))?.[1];
  const kind = lookUp(NOT_TEXT);
  if (kind) throw new TableError(`The file is ${kind}`);
  // Unmarked UTF-16 shows in its first two characters, where they are Latin: every other byte is zero.
  const zeros = [...head.subarray(0, 4)].map((byte) => (byte === 0 ? '0' : 'x')).join('');
  return lookUp(BYTE_ORDER_MARKS) ?? { x0x0: 'utf-16le', '0x0x': 'utf-16be' }[zeros];
}

/** Decodes the next chunk, or with none the end of the file. */
type Decode = (chunk?: Buffer) => string;

function strictDecoder(encoding: string): Decode {
  const strict = decoderFor(encoding, true);
  // A strict decoder does not say where it failed. Its lenient twin marks the place with U+FFFD.
  const lenient = decoderFor(encoding, false);
  let line = 1;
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
      const problem = `Line ${line + countLineBreaks(before)}: ${quote(value)} is not valid ${strict.encoding}`;
      throw new TableError(problem, ENCODING_REMEDY);
    }
    line += countLineBreaks(text);
    previous = text;
    return text;
  };
}

function decoderFor(encoding: string, fatal: boolean): TextDecoder {
  try {
    return new TextDecoder(encoding.replace(/^cp932$/i, 'shift_jis').replace(/^cp936$/i, 'gbk'), { fatal });
  } catch {
    throw new TableError(`${quote(encoding)} is not a known encoding`, ENCODING_REMEDY);
  }
}
