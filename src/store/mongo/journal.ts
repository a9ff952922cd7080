import { randomUUID } from 'node:crypto';
import type { Binary, Document } from 'mongodb';
import type { Head } from '../../model/head.js';
import { checkFormat } from '../failures.js';
import { type Commit, FORMAT_VERSION } from '../store.js';
import { partId, partsOf } from './documents.js';
import type { Collections } from './schema.js';
import { checkCopyable } from './write.js';

/** At three bytes a character, this much still fits one document. */
const INLINE_CHARACTERS = 4 * 1024 * 1024;
const PART_BYTES = 4 * 1024 * 1024;

/** The one document whose compare-and-set decides each commit. It holds the latest commit, whole. */
export class Journal {
  /** Part documents may be left from commits up to this number, the first time from a node that died. */
  #spilledIn: number | undefined = 0;

  constructor(
    private readonly collections: Collections,
    private readonly writer: string,
  ) {}

  /** The last commit that no failover can undo. */
  async head(): Promise<Head> {
    return JSON.parse((await this.#read({}, { head: 1, format: 1 }))?.head ?? missing());
  }

  /** Undefined if a later commit has replaced it, which shows that it was wholly copied. */
  async commit(number: number): Promise<Commit | undefined> {
    const entry = await this.#read({ number }, { format: 1, commit: 1, parts: 1, token: 1 });
    if (!entry) return undefined;
    if (entry.parts === 0) return JSON.parse(entry.commit);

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
  async append(commit: Commit): Promise<boolean> {
    const number = commit.head.commit;
    const token = `${this.writer}/${randomUUID()}`;
    const text = JSON.stringify(commit);
    let parts = 0;
    if (text.length > INLINE_CHARACTERS) {
      checkCopyable(commit);
      parts = await this.#spill(Buffer.from(text), number, token);
    }
    const { matchedCount } = await this.collections.journal.updateOne(
      { _id: 'taskwarden', format: FORMAT_VERSION, number: number - 1 },
      { $set: { number, token, parts, head: JSON.stringify(commit.head), commit: parts === 0 ? text : '' } },
    );
    if (matchedCount === 0) return false;
    this.#sweep(number);
    return true;
  }

  async #read(filter: Document, projection: Document): Promise<Document | null> {
    const options = { projection, readConcern: { level: 'majority' } } as const;
    const entry = await this.collections.journal.findOne({ _id: 'taskwarden', ...filter }, options);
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

function missing(): never {
  throw new Error('its journal has been removed or damaged');
}
