import { afterAll, beforeAll, describe } from 'vitest';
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

  conformance(() => mongo.url());
  queryModel(() => mongo.url());
});
