import type { Client } from '../client/client.js';
import { TaskwardenError } from '../client/error.js';
import type { Batch, LoadError, Run, Task } from '../client/records.js';
import { isId, serialOf } from '../model/ids.js';
import { nearNames } from '../model/near-names.js';
import { UsageError } from './exit.js';
import { note } from './terminal.js';

const ID_START = /^[0-7][0-9a-v]{3,14}$/;
const SERIALS_PER_MS = 1024;
const LISTED_MATCHES = 5;

export const RUN_ARGUMENT = "the run's id or its beginning, or a task's name for its latest run";

export async function findTask(client: Client, name: string): Promise<Task> {
  const listing = await client.listTasks();
  const task = listing.tasks.find((candidate) => candidate.name === name);
  if (!task) throw noSuchTask(name, listing);
  return task;
}

/** Throws unless a task exists, or did: one whose plugin is gone still has a history. */
export async function checkTask(client: Client, name: string): Promise<void> {
  const listing = await client.listTasks();
  if (listing.tasks.some((task) => task.name === name)) return;
  if ((await client.listRuns({ task: name, pageSize: 1 })).runs.length > 0) return;
  const trail = await client.listAuditEvents({ task: name, action: 'run.start', pageSize: 100 }).catch(() => undefined);
  if (!trail?.events.some(({ runId }) => runId)) throw noSuchTask(name, listing);
}

function noSuchTask(name: string, { tasks, loadErrors }: { tasks: Task[]; loadErrors: LoadError[] }): TaskwardenError {
  const near = nearNames(
    name,
    tasks.map((task) => task.name),
  );
  const broken = loadErrors.find(({ file }) => file.startsWith(`${name}.`) || file.startsWith(`${name}/`));
  let hint = near.length > 0 ? `did you mean ${near.join(' or ')}?` : '`taskwarden tasks` lists those that you may see';
  if (broken) hint = `${broken.file} failed to load: ${broken.message}`;
  return new TaskwardenError('not_found', 'TASK_NOT_FOUND', `no task is named "${name}": ${hint}`);
}

/**
 * Does something to the run that a user means: by its id, the beginning of that, or its task's name. A whole id costs
 * no extra call unless it turns out to be no run's.
 * @param forBatch The command that does the same to a batch, up to the batch's id.
 */
export async function withRun<T>(
  client: Client,
  given: string,
  forBatch: string,
  act: (runId: string) => Promise<T>,
): Promise<T> {
  try {
    return await act(isId(given) ? given : await runIdOf(client, given));
  } catch (error) {
    if (!(error instanceof TaskwardenError) || error.reason !== 'RUN_NOT_FOUND') throw error;
    const batch = await findBatch(client, given).catch(() => undefined);
    if (!batch) throw error;
    throw new TaskwardenError(
      'not_found',
      error.reason,
      `${given} is a batch, not a run: taskwarden ${forBatch} ${batch.id}`,
    );
  }
}

export function findRun(client: Client, given: string, forBatch: string): Promise<Run> {
  return withRun(client, given, forBatch, (runId) => client.getRun(runId));
}

async function runIdOf(client: Client, given: string): Promise<string> {
  const { tasks } = await client.listTasks();
  if (tasks.some(({ name }) => name === given)) {
    const [latest] = (await client.listRuns({ task: given, pageSize: 1 })).runs;
    if (!latest) throw new TaskwardenError('not_found', 'RUN_NOT_FOUND', `the task ${given} has no runs`);
    note(`The latest run of ${given} is ${latest.id}`);
    return latest.id;
  }
  // Ids sort by age, so those with one beginning are those of one period.
  const timeOf = (digit: string): number => Math.floor(serialOf(given.padEnd(16, digit)) / SERIALS_PER_MS);
  const match = await onlyMatch<Run>(given, 'run', async (pageToken) => {
    const page = await client.listRuns({ since: new Date(timeOf('0')), until: new Date(timeOf('v') + 1), pageToken });
    return [page.runs, page.nextPageToken];
  });
  if (match) return match.id;
  const [near] = nearNames(
    given,
    tasks.map(({ name }) => name),
  );
  const message = `"${given}" is neither a task nor the beginning of a run's id${near ? `: did you mean ${near}?` : ''}`;
  throw new TaskwardenError('not_found', 'RUN_NOT_FOUND', message);
}

/** By its id or the beginning of that. */
export async function findBatch(client: Client, given: string): Promise<Batch> {
  const match = await onlyMatch<Batch>(given, 'batch', async (pageToken) => {
    const page = await client.listBatches({ pageToken, pageSize: 1000 });
    return [page.batches, page.nextPageToken];
  });
  return match ?? client.getBatch(given);
}

/** @param fetchPage Lists entries newest first. */
async function onlyMatch<T extends Run | Batch>(
  start: string,
  kind: string,
  fetchPage: (pageToken: string | undefined) => Promise<[T[], string]>,
): Promise<T | undefined> {
  if (!ID_START.test(start)) return undefined;
  const matches: T[] = [];
  let pageToken: string | undefined;
  do {
    const [entries, next]: [T[], string] = await fetchPage(pageToken);
    matches.push(...entries.filter(({ id }) => id.startsWith(start)));
    pageToken = entries.some(({ id }) => id < start) ? undefined : next;
  } while (pageToken && matches.length < 2);
  if (matches.length < 2) return matches[0];
  const some = matches.slice(0, LISTED_MATCHES).map(({ id, task, state }) => `${id} ${task} ${state}`);
  throw new UsageError([`more than one ${kind}'s id begins with ${start}:`, ...some].join('\n'));
}
