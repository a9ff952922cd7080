import { SaxesParser, type SaxesTagPlain } from 'saxes';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import { messageOf } from '../../model/errors.js';
import { TableError } from '../error.js';
import type { ByteSource } from '../grid.js';

const MIB = 1024 * 1024;

/** Names come without their namespace prefix, which each program that writes workbooks chooses for itself. */
export interface XmlHandlers {
  open?(name: string, attributes: SaxesTagPlain['attributes']): void;
  text?(text: string): void;
  close?(name: string): void;
}

/** The parts of a workbook. It holds the packed file, since a zip's index is at its end, and unpacks parts as streams. */
export class Archive {
  private constructor(
    private readonly zip: ZipFile,
    private readonly entries: ReadonlyMap<string, Entry>,
  ) {}

  static async open(source: ByteSource, maxUnpacked = 256 * MIB): Promise<Archive> {
    const checkSize = (bytes: number): void => {
      if (bytes <= maxUnpacked) return;
      const limit = maxUnpacked >= MIB ? `${Math.round(maxUnpacked / MIB)} MiB` : `${maxUnpacked} bytes`;
      const remedy = { option: 'maxUnpacked', value: 'a higher limit, or save the sheet as CSV' } as const;
      throw new TableError(`The workbook unpacks to more than the limit of ${limit}`, remedy);
    };
    const chunks: Uint8Array[] = [];
    let packed = 0;
    for await (const chunk of source()) {
      packed += chunk.length;
      checkSize(packed);
      chunks.push(chunk);
    }
    try {
      const zip = await yauzl.fromBufferPromise(Buffer.concat(chunks), { lazyEntries: true });
      const entries = new Map<string, Entry>();
      let unpacked = 0;
      // The sizes can be trusted, since reading fails once a part outgrows the size that it declares.
      for await (const entry of zip.eachEntry()) {
        unpacked += entry.uncompressedSize;
        checkSize(unpacked);
        entries.set(entry.fileName.toLowerCase(), entry);
      }
      return new Archive(zip, entries);
    } catch (error) {
      throw damaged(error);
    }
  }

  has(part: string): boolean {
    return this.entries.has(part.toLowerCase());
  }

  /** A part's text in pieces, each with the share of the part that has been read. */
  async *pieces(part: string): AsyncGenerator<[text: string, share: number]> {
    const entry = this.entries.get(part.toLowerCase());
    if (!entry) throw damaged(`it lacks ${part}`);
    const decoder = new TextDecoder('utf-8', { fatal: true });
    let bytes = 0;
    try {
      for await (const chunk of (await this.zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
        bytes += chunk.length;
        yield [decoder.decode(chunk, { stream: true }), bytes / entry.uncompressedSize];
      }
    } catch (error) {
      throw damaged(error);
    }
  }

  /** Parses a part, and pauses after each piece so that the caller can take what its handlers have gathered. */
  async *parse(part: string, handlers: XmlHandlers): AsyncGenerator<number> {
    const local = (name: string): string => name.slice(name.indexOf(':') + 1);
    const parser = new SaxesParser({ xmlns: false, position: false });
    parser.on('opentag', ({ name, attributes }) => handlers.open?.(local(name), attributes));
    parser.on('text', (text) => handlers.text?.(text));
    parser.on('cdata', (text) => handlers.text?.(text));
    parser.on('closetag', ({ name }) => handlers.close?.(local(name)));
    parser.on('error', (error) => {
      throw damaged(error);
    });
    for await (const [text, share] of this.pieces(part)) {
      parser.write(text);
      yield share;
    }
    parser.close();
  }

  async parseAll(part: string, handlers: XmlHandlers): Promise<void> {
    for await (const _ of this.parse(part, handlers));
  }
}

export function damaged(cause: unknown): TableError {
  if (cause instanceof TableError) return cause;
  return new TableError(`The workbook is damaged or cut short: ${messageOf(cause).replace(/\.$/, '')}`);
}
