import { execFile } from 'node:child_process';
import type { AuditEvent, Client } from '../../src/client/index.js';
import type { Cluster } from './cluster.js';
import type { Evidence } from './evidence.js';
import type { Callers } from './workload/callers.js';

type PageQuery = { pageSize: number; pageToken?: string; signal: AbortSignal };

/** Reads all that the service holds, through its API and its CLI. */
export async function collect(cluster: Cluster, callers: Callers, evidence: Evidence): Promise<void> {
  async function pages<Page extends { nextPageToken: string }>(
    list: (client: Client, query: PageQuery) => Promise<Page>,
  ): Promise<Page[]> {
    const all: Page[] = [];
    do {
      const pageToken = all.at(-1)?.nextPageToken;
      all.push(await callers.call((client, signal) => list(client, { pageSize: 1000, pageToken, signal })));
    } while (all.at(-1)?.nextPageToken);
    return all;
  }

  evidence.runs = (await pages((client, query) => client.listRuns(query))).flatMap(({ runs }) => runs);
  evidence.batches = (await pages((client, query) => client.listBatches(query))).flatMap(({ batches }) => batches);
  evidence.events = (await pages((client, query) => client.listAuditEvents(query))).flatMap(({ events }) => events);
  for (const { clients } of cluster.members) {
    if (clients) evidence.tasks.push(...(await clients.operator.listTasks({ retryFor: '30s' })).tasks);
  }
  evidence.verification = await verify(cluster, evidence.events.at(-1));
}

function verify({ cli, store }: Cluster, head?: AuditEvent): Promise<Evidence['verification']> {
  const args = [cli, 'audit', 'verify', '--json', '--store', store];
  if (head) args.push('--head', `${head.sequence}:${head.hash}`);
  return new Promise((resolve, reject) => {
    execFile(process.execPath, args, (error, stdout) => (stdout ? resolve(JSON.parse(stdout)) : reject(error)));
  });
}
