import { MongoBackend } from '@agendajs/mongo-backend';
import { Agenda } from 'agenda';
import { MongoClient } from 'mongodb';
import { assertAnswers, inFlight, timed } from '../statistics.js';

/** No-op jobs through Agenda, inline, with the write concern that Taskwarden uses. */
export async function agendaRate(url, concurrency, count) {
  const client = await MongoClient.connect(url, { writeConcern: { w: 'majority', journal: true } });
  const backend = new MongoBackend({ mongo: client.db(), ensureIndex: true });
  const limits = { maxConcurrency: concurrency, defaultConcurrency: concurrency };
  const agenda = new Agenda({ backend, processEvery: 20, ...limits });
  agenda.define('noop', async (job) => {
    job.attrs.data.answer = job.attrs.data.n + 1;
  });
  const answers = [];
  const done = new Promise((resolve) => {
    agenda.on('complete', (job) => answers.push(job.attrs.data.answer) === count && resolve());
  });
  await agenda.start();
  try {
    const took = await timed(() => Promise.all([done, inFlight(64, count, (n) => agenda.now('noop', { n }))]));
    assertAnswers(answers, count);
    return { 'runs/s': (count / took) * 1000 };
  } finally {
    await agenda.stop();
    await client.close();
  }
}
