import { MongoClient } from 'mongodb';
import { afterAll, beforeAll, describe } from 'vitest';
import { NEW_JOURNAL } from '../../../dist/store/mongo/schema.js';
import { type Mongo, startMongo } from '../../support/mongo.js';
import { findTool } from '../../support/tools.js';
import { conformance } from '../conformance.js';
import { queryModel } from '../query-model.js';

describe.skipIf(!findTool('mongod'))('MongoDB', () => {
  let mongo: Mongo;
  beforeAll(async () => {
    mongo = await startMongo();
  });
  afterAll(() => mongo.stop());

  // Emptying a database takes a fraction of the time that making its collections and indexes does.
  async function emptied() {
    const url = mongo.url('reused');
    const client = new MongoClient(url);
    await Promise.all((await client.db().collections()).map((collection) => collection.deleteMany()));
    await client.db().collection('journal').insertOne(NEW_JOURNAL);
    await client.close();
    return url;
  }

  conformance(emptied);
  queryModel(emptied);
});
