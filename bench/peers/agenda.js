import { MongoBackend } from '@agendajs/mongo-backend';
import { Agenda } from 'agenda';
import { MongoClient } from 'mongodb';
import { assertAnswers, inputOf } from '../jobs.js';
import { cpuMs } from '../processes.js';
import { inFlight, rateOf } from '../statistics.js';

/** No-op jobs through Agenda, inline, with the write concern that Taskwarden uses. */
export async function agendaRate({ url, pid }, concurrency, count) {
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
    const cpu = () => ({ 'caller and worker': cpuMs(process.pid), MongoDB: cpuMs(pid) });
    const rate = await rateOf(count, cpu, () =>
      Promise.all([done, inFlight(64, count, (n) => agenda.now('noop', inputOf(n)))]),
    );
    assertAnswers(answers, count);
    return rate;
  } finally {
    await agenda.stop();
    await client.close();
  }
}
