import { defineTask, FinalError, z } from 'taskwarden';
import { collectionName, fieldPath, withCollection } from './_database.js';

const input = z.object({
  collection: collectionName,
  field: fieldPath.describe('The field to fill in where it is missing'),
  value: z.union([z.string(), z.number(), z.boolean()]).describe('The value to give it'),
  tenantField: fieldPath.default('tenant').describe("The field that holds a document's tenant, as text"),
});

const decision = z.object({
  approved: z.boolean(),
  startAt: z.iso.datetime({ offset: true }).optional().describe('When to start; at once by default'),
});

export default defineTask({
  description: 'Count what a backfill would change, ask an approver, wait, then migrate each tenant',
  input,
  concurrencyKey: 'collection',
  resumable: true,
  async run(options, ctx) {
    const { documents, tenants } = await ctx.step('dry run', () => dryRun(options));
    if (documents === 0) return { documents, tenants: 0 };

    const { approved, startAt } = await ctx.ask('approval', {
      question: `Set ${options.field} to ${JSON.stringify(options.value)} in ${documents} documents of ${options.collection}, for ${tenants.length} tenants?`,
      schema: decision,
      approver: true,
      timeout: '7d',
    });
    if (!approved) throw new FinalError('The approver declined');
    if (startAt) await ctx.wait('start time', new Date(startAt));

    const { counts } = await ctx.map(
      'tenants',
      'migrate-tenant',
      tenants.map((tenant) => ({ ...options, tenant })),
    );
    if (counts.succeeded < tenants.length) {
      throw new FinalError(`${tenants.length - counts.succeeded} of ${tenants.length} tenants were not migrated`);
    }
    return { documents, tenants: tenants.length };
  },
});

function dryRun({
  collection,
  field,
  tenantField,
}: z.output<typeof input>): Promise<{ documents: number; tenants: string[] }> {
  return withCollection(collection, async (documents) => {
    const groups = await documents
      .aggregate<{ _id: unknown; count: number }>([
        { $match: { [field]: { $exists: false } } },
        { $group: { _id: `$${tenantField}`, count: { $sum: 1 } } },
        { $sort: { _id: 1 } },
      ])
      .toArray();
    const stray = groups.find(({ _id }) => typeof _id !== 'string');
    if (stray)
      throw new FinalError(
        `${stray.count} documents have ${String(stray._id)} as their ${tenantField}, which is not text`,
      );
    return {
      documents: groups.reduce((sum, { count }) => sum + count, 0),
      tenants: groups.map(({ _id }) => String(_id)),
    };
  });
}
