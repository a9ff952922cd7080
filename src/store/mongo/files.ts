/**
 * Contents lie in the GridFS bucket `task_files`, where MongoDB's own tools can read them. The driver's streams cannot go on
 * after an error, and a download's cursor would time out under a slow reader, so each chunk is a call of its own. Each
 * waits for a majority, which also keeps a large file from putting the secondaries, and so every commit, far behind.
 */
import { Binary, type Collection } from 'mongodb';
import { CHUNK_BYTES, type FileContents, type UnconfirmedContent } from '../files.js';
import type { Connection } from './connection.js';

const CHUNKS_PER_REMOVAL = 32;

/** GridFS lists only whole files, so `file_contents` lists them from their first byte to the removal of their last. */
interface ContentDocument {
  readonly _id: string;
  readonly node?: string;
  readonly time?: number;
}

interface FileDocument {
  readonly _id: string;
  readonly filename: string;
  readonly length: number;
  readonly chunkSize: number;
  readonly uploadDate: Date;
}

interface ChunkDocument {
  readonly files_id: string;
  readonly n: number;
  readonly data: Binary;
}

export class MongoFiles implements FileContents {
  readonly #contents: Collection<ContentDocument>;
  readonly #files: Collection<FileDocument>;
  readonly #chunks: Collection<ChunkDocument>;

  constructor(private readonly connection: Connection) {
    this.#contents = connection.db.collection('file_contents');
    this.#files = connection.db.collection('task_files.files');
    this.#chunks = connection.db.collection('task_files.chunks');
  }

  async create({ id, node }: UnconfirmedContent): Promise<void> {
    await this.connection.bounded(this.#contents.updateOne({ _id: id }, { $setOnInsert: { node } }, { upsert: true }));
  }

  async writeChunk(id: string, index: number, data: Uint8Array): Promise<void> {
    // A call that has passed its deadline may still be sent, when the caller has put other bytes in `data`. It then
    // finds the chunk that the repeated call wrote, and changes nothing.
    const update = { $setOnInsert: { data: new Binary(data) } };
    await this.connection.bounded(this.#chunks.updateOne({ files_id: id, n: index }, update, { upsert: true }));
  }

  async finish(id: string, { name, size }: { name: string; size: number }): Promise<void> {
    const file = { filename: name, length: size, chunkSize: CHUNK_BYTES, uploadDate: new Date() };
    await this.connection.bounded(this.#files.replaceOne({ _id: id }, file, { upsert: true }));
  }

  async confirm(id: string, time: number): Promise<void> {
    await this.connection.bounded(this.#contents.replaceOne({ _id: id }, { time }));
  }

  async exists(id: string): Promise<boolean> {
    return (await this.connection.bounded(this.#files.findOne({ _id: id }))) !== null;
  }

  async readChunk(id: string, index: number): Promise<Uint8Array | undefined> {
    return (await this.connection.bounded(this.#chunks.findOne({ files_id: id, n: index })))?.data.value();
  }

  async unconfirmed(): Promise<UnconfirmedContent[]> {
    const found = await this.connection.bounded(this.#contents.find({ node: { $exists: true } }).toArray());
    return found.map(({ _id, node = '' }) => ({ id: _id, node }));
  }

  async olderThan(time: number, limit: number): Promise<string[]> {
    const found = await this.connection.bounded(this.#contents.find({ time: { $lt: time } }, { limit }).toArray());
    return found.map(({ _id }) => _id);
  }

  remove(id: string): Promise<boolean> {
    return this.connection.bounded(this.#removeSome(id));
  }

  async #removeSome(id: string): Promise<boolean> {
    await this.#files.deleteOne({ _id: id });
    const options = { projection: { _id: 0, n: 1 }, limit: CHUNKS_PER_REMOVAL };
    const indexes = (await this.#chunks.find({ files_id: id }, options).toArray()).map(({ n }) => n);
    if (indexes.length > 0) await this.#chunks.deleteMany({ files_id: id, n: { $in: indexes } });
    if (indexes.length === CHUNKS_PER_REMOVAL) return true;
    await this.#contents.deleteOne({ _id: id });
    return false;
  }
}
