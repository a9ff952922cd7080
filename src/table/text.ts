import { isAscii, isUtf8 } from 'node:buffer';
import { countLineBreaks, type Decode, markedEncoding, strictDecoder } from './decode.js';
import { quote, type Secrecy } from './error.js';
import type { ByteSource } from './grid.js';

/** How much is looked at, from the first byte that is not ASCII, to tell the encoding. */
const EVIDENCE_BYTES = 64 * 1024;
/** How much of the ASCII text before that byte is looked at too, since it holds the start of the word. */
const LEAD_BYTES = 64;
const PIECE_BYTES = 64 * 1024;

export interface TextOptions extends Secrecy {
  /** Holds for a file with no byte-order mark. */
  readonly encoding?: string;
  readonly onRemark?: (message: string) => void;
}

/** A file as text, without its byte-order mark. Bytes that are not valid in its encoding are an error. */
export class TextFile {
  #encoding: string | undefined;

  constructor(
    private readonly source: ByteSource,
    private readonly options: TextOptions = {},
  ) {}

  /** A code page shows only at the first character beyond ASCII, so this is final once the file has been read. */
  get encoding(): string {
    return this.#encoding ?? 'utf-8';
  }

  async whole(): Promise<string> {
    let text = '';
    for await (const piece of this) text += piece;
    return text;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<string> {
    let decode: Decode | undefined;
    let held: Buffer = Buffer.alloc(0);
    let started = false;
    let line = 1;
    for await (const chunk of this.#chunksThenEnd()) {
      if (decode) {
        yield decode(chunk);
        continue;
      }
      if (chunk) held = Buffer.concat([held, chunk]);
      if (chunk && held.length < 2 * EVIDENCE_BYTES) continue;
      if (!started) this.#encoding ??= markedEncoding(held) ?? this.options.encoding;
      started = true;
      if (this.#encoding === undefined) {
        const firstForeign = isAscii(held) ? held.length : held.findIndex((byte) => byte > 0x7f);
        let cut = chunk || firstForeign < held.length ? Math.max(0, firstForeign - LEAD_BYTES) : held.length;
        if (chunk && held[cut - 1] === 0x0d) cut--;
        const ascii = held.toString('latin1', 0, cut);
        held = held.subarray(cut);
        line += countLineBreaks(ascii);
        yield ascii;
        if (isAscii(held) || (chunk && held.length < EVIDENCE_BYTES)) continue;
        const lead = held.toString('latin1', 0, firstForeign - cut);
        this.#encoding = await this.#detect(held.subarray(0, EVIDENCE_BYTES), line + countLineBreaks(lead));
      }
      decode = strictDecoder(this.#encoding, line, this.options);
      yield decode(held);
      if (!chunk) yield decode();
    }
  }

  async *#chunksThenEnd(): AsyncGenerator<Uint8Array | undefined> {
    for await (const chunk of this.source()) {
      for (let at = 0; at < chunk.length; at += PIECE_BYTES) yield chunk.subarray(at, at + PIECE_BYTES);
    }
    yield undefined;
  }

  async #detect(evidence: Buffer, line: number): Promise<string> {
    // Whole words of UTF-8 beside a few bad bytes are a damaged UTF-8 file, and a code page would garble them.
    const words = evidence.toString('latin1').match(/[\u0080-\u00ff]+/g) ?? [];
    const valid = words.filter((word) => isUtf8(Buffer.from(word, 'latin1')));
    const mixed = valid.some((word) => word.startsWith('Ã') || word.startsWith('â\u0080'));
    const cutShort = evidence.length === EVIDENCE_BYTES && words.length === 1;
    if (valid.length * 2 >= words.length || cutShort || (mixed && valid.length * 8 >= words.length)) return 'utf-8';
    const { detectCodePage } = await import('./code-page.js');
    const { encoding, sample } = detectCodePage(evidence, line, this.options);
    this.options.onRemark?.(
      `The text is read as ${encoding}${this.options.hasSecrets ? '' : `, which gives ${quote(sample)}`}`,
    );
    return encoding;
  }
}
