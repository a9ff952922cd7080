import { BSON, type Collection, type Document } from 'mongodb';
import { defineTask, FinalError, type TaskContext, z } from 'taskwarden';
import { collectionName, fieldPath, withCollection } from './_database.js';

interface Position {
  /** The last `_id` dealt with, as BSON in base64: JSON would lose its type, and with that its place in the order. */
  readonly after?: string;
  readonly scanned: number;
  readonly matched: number;
}

const input = z.object({
  collection: collectionName,
  field: fieldPath.describe('The field to fill in where it is missing, such as status or address.country'),
  value: z.unknown().optional().describe('The value to give it'),
  copyFrom: fieldPath.optional().describe('A field to copy, in place of a value'),
  pageSize: z.int().min(1).max(10_000).default(1000).describe('Documents between checkpoints'),
  maxPerSecond: z.int().min(1).default(5000).describe('The most documents to go through in a second'),
  dryRun: z.boolean().default(false).describe('Only count the documents that would change'),
});
type Input = z.output<typeof input>;

export default defineTask({
  description: 'Fill in a missing field over a MongoDB collection, page by page',
  input,
  concurrencyKey: 'collection',
  resumable: true,
  retry: { attempts: 3, backoff: '5s' },
  async run(options, ctx: TaskContext<Position>) {
    if ((options.value === undefined) === (options.copyFrom === undefined)) {
      throw new FinalError('Give either value or copyFrom');
    }
    const { scanned, matched } = await withCollection(options.collection, (collection) =>
      backfill(collection, options, ctx),
    );
    return { scanned, matched, dryRun: options.dryRun };
  },
});

async function backfill(collection: Collection, options: Input, ctx: TaskContext<Position>): Promise<Position> {
  const total = await collection.estimatedDocumentCount();
  let position = ctx.checkpoint ?? { scanned: 0, matched: 0 };
  if (position.after) ctx.log.info(`Continuing after ${position.scanned} documents`);
  for (;;) {
    ctx.signal.throwIfAborted();
    const started = performance.now();
    const page = await nextPage(collection, position.after, options.pageSize);
    const last = page.at(-1);
    if (!last) return position;
    position = {
      after: Buffer.from(last).toString('base64'),
      scanned: position.scanned + page.length,
      matched: position.matched + (await fill(collection, page.map(idOf), options)),
    };
    ctx.progress(position.scanned, Math.max(total, position.scanned), `${position.matched} lacked ${options.field}`);
    await ctx.save(position);
    const earlyMs = (page.length / options.maxPerSecond) * 1000 - (performance.now() - started);
    if (earlyMs > 0) await ctx.sleep(Math.ceil(earlyMs));
  }
}

/** The next documents in `_id` order, each as the BSON of `{ _id }`. */
function nextPage(collection: Collection, after: string | undefined, size: number): Promise<Uint8Array[]> {
  const options = { projection: { _id: 1 }, sort: { _id: 1 }, hint: { _id: 1 }, limit: size, raw: true } as const;
  // A plain `$gt` compares only within one BSON type, and would end the walk at the first id of another.
  const filter = after ? { $expr: { $gt: ['$_id', { $literal: idOf(Buffer.from(after, 'base64')) }] } } : {};
  return collection.find<Uint8Array>(filter, options).toArray();
}

function idOf(bson: Uint8Array): Document['_id'] {
  const document = BSON.deserialize(bson, { promoteValues: false });
  // JavaScript moves an object's whole-number keys to the front, which makes it another id.
  if (Buffer.compare(BSON.serialize(document), bson) !== 0) {
    throw new FinalError(`JavaScript cannot hold the _id of ${BSON.EJSON.stringify(document)} exactly`);
  }
  return document._id;
}

/** Touches only documents that still lack the field, so a repeated page and the application's own writes are safe. */
async function fill(
  collection: Collection,
  ids: unknown[],
  { field, value, copyFrom, dryRun }: Input,
): Promise<number> {
  const lacking: Document = {
    $and: [{ _id: { $in: ids } }, { [field]: { $exists: false } }, copyFrom ? { [copyFrom]: { $exists: true } } : {}],
  };
  if (dryRun) return collection.countDocuments(lacking);
  const update = copyFrom ? [{ $set: { [field]: `$${copyFrom}` } }] : { $set: { [field]: value } };
  return (await collection.updateMany(lacking, update)).matchedCount;
}
