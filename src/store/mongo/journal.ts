import { randomUUID } from 'node:crypto';
import type { Binary, Document } from 'mongodb';
import type { Head } from '../../model/head.js';
import { badRecord, checkFormat } from '../failures.js';
import { FORMAT_VERSION } from '../store.js';
import { partId, partsOf } from './documents.js';
import type { Collections } from './schema.js';

export const JOURNAL = { _id: 'taskwarden' };

/** At three bytes a character, this much still fits one document. */
const INLINE_CHARACTERS = 4 * 1024 * 1024;
const PART_BYTES = 4 * 1024 * 1024;

/** The one document whose compare-and-set decides each commit. It holds the latest commit, whole. */
export class Journal {
  /** Part documents may be left from commits up to this number, the first time from a node that died. */
  #spilledIn: number | undefined = 0;

  constructor(private readonly collections: Collections) {}

  /** The last commit that no failover can undo. */
  async head(): Promise<Head> {
    return JSON.parse((await this.#read({}, { head: 1, format: 1 }))?.head ?? missing());
  }

  /** Undefined if a later commit, or a migration, has replaced it, which shows that it was wholly copied. */
  async entry<Entry>(number: number): Promise<Entry | undefined> {
    const entry = await this.#read({ number }, { format: 1, commit: 1, parts: 1, token: 1 });
    if (!entry) return undefined;
    if (!entry.parts) return entry.commit ? JSON.parse(entry.commit) : undefined;

    this.#spilledIn = number;
    const parts = await this.collections.journal_parts
      .find({ _id: partsOf(entry.token) }, { sort: { _id: 1 } })
      .toArray();
    if (parts.length === entry.parts) {
      return JSON.parse(Buffer.concat(parts.map((part) => (part.data as Binary).value())).toString());
    }
    return (await this.head()).commit > number ? undefined : missing();
  }

  /** False if the journal is not at the commit before. */
  async append(head: Head, entry: object): Promise<boolean> {
    const number = head.commit;
    const headText = encode(head);
    if (headText.length > INLINE_CHARACTERS) throw badRecord('the head of the commit is too large.');
    const text = encode(entry);
    const token = headText.length + text.length > INLINE_CHARACTERS ? randomUUID() : '';
    const parts = token ? await this.#spill(Buffer.from(text), number, token) : 0;
    const { matchedCount } = await this.collections.journal.updateOne(
      { ...JOURNAL, format: FORMAT_VERSION, number: number - 1 },
      { $set: { number, token, parts, head: headText, commit: parts === 0 ? text : '' } },
    );
    if (matchedCount === 0) return false;
    this.#sweep(number);
    return true;
  }

  async #read(filter: Document, projection: Document): Promise<Document | null> {
    const options = { projection, readConcern: { level: 'majority' } } as const;
    const entry = await this.collections.journal.findOne({ ...JOURNAL, ...filter }, options);
    if (entry) checkFormat(entry.format);
    return entry;
  }

  async #spill(bytes: Buffer, number: number, token: string): Promise<number> {
    this.#spilledIn = number;
    let parts = 0;
    for (let start = 0; start < bytes.length; start += PART_BYTES) {
      const data = bytes.subarray(start, start + PART_BYTES);
      await this.collections.journal_parts.insertOne({ _id: partId(token, parts++), number, data });
    }
    return parts;
  }

  /** The latest commit keeps its parts: a failover can lose the note that it was copied. */
  #sweep(latest: number): void {
    const spilledIn = this.#spilledIn;
    if (spilledIn === undefined || spilledIn >= latest) return;
    this.#spilledIn = undefined;
    this.collections.journal_parts.deleteMany({ number: { $lt: latest } }).catch(() => {
      this.#spilledIn ??= spilledIn;
    });
  }
}

function encode(value: object): string {
  try {
    return JSON.stringify(value);
  } catch (error) {
    throw badRecord(error);
  }
}

function missing(): never {
  throw new Error('its journal has been removed or damaged');
}
