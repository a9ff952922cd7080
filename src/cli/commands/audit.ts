import { Command } from 'commander';
import type { Client } from '../../client/client.js';
import type { AuditEvent } from '../../client/records.js';
import { isId } from '../../model/ids.js';
import { type ConnectionFlags, PATIENT, usingClient, withConnection } from '../connection.js';
import { oneStateQuery, periodText, type RunFilterFlags, runFilter, singleOption, withRunFilters } from '../filters.js';
import { checkTask, findRun } from '../find.js';
import { brief, stateText, whenText } from '../format.js';
import { type Columns, pages, printList } from '../listing.js';
import { limitOption } from '../options.js';
import { type OutputFlags, openRecords, withOutput } from '../output/record-file.js';
import { verifyCommand } from './audit-verify.js';

interface EventFlags extends ConnectionFlags, RunFilterFlags {
  run?: string;
  action?: string;
}

const COLUMNS: Columns<AuditEvent> = {
  SEQUENCE: (event) => String(event.sequence),
  TIME: (event) => whenText(event.time),
  ACTOR: (event) => brief(event.actor),
  ACTION: (event) => brief(event.action),
  OUTCOME: (event) => brief(event.outcome),
  TASK: (event) => brief(event.task),
  'RUN OR BATCH': (event) => brief(event.runId || event.batchId),
  STATE: (event) => stateText(event.state ?? ''),
  DETAIL: (event) => brief([event.reason, event.detail].filter(Boolean).join(': ')),
};

export function auditCommand(): Command {
  const audit = new Command('audit');
  const reading = (name: string, description: string): Command =>
    withConnection(
      withRunFilters(audit.command(name).description(description), 'only events that left a run in this state'),
    )
      .addOption(singleOption('--run <id>', 'only this run', String))
      .addOption(singleOption('--action <action>', 'only this action, such as run.start', String));

  reading('list', 'List events, newest first')
    .addOption(limitOption())
    .action((flags: EventFlags & { limit: number }) =>
      usingClient(flags, (client) =>
        printList(events(client, flags, { newestFirst: true, limit: flags.limit }), COLUMNS, {
          json: flags.json,
          empty: `No events${periodText(flags)}.`,
          fit: { drop: ['SEQUENCE', 'STATE', 'DETAIL'], shrink: ['ACTOR', 'TASK', 'DETAIL', 'ACTION', 'OUTCOME'] },
        }),
      ),
    );
  withOutput(reading('export', 'Write every event, oldest first'), 'them').action((flags: EventFlags & OutputFlags) =>
    usingClient(flags, (client) => exportEvents(client, flags)),
  );
  return audit.addCommand(verifyCommand());
}

async function* events(
  client: Client,
  { task, run, batch, action, ...flags }: EventFlags,
  { limit, ...options }: { limit?: number; newestFirst?: boolean; retryFor?: string },
): AsyncGenerator<AuditEvent[]> {
  // The trail outlives runs and batches, so a whole id is not looked up.
  const { states, ...checked } = await runFilter(client, {
    ...flags,
    batch: batch && !isId(batch) ? batch : undefined,
  });
  const runId = run === undefined || isId(run) ? run : (await findRun(client, run, 'audit list --batch')).id;
  const { state, wanted } = oneStateQuery(states);
  const filter = { ...checked, task, batchId: checked.batchId ?? batch, runId, action, state };
  // It also holds refused calls, which may name a task that never was.
  if (task !== undefined && (await client.listAuditEvents({ task, pageSize: 1 })).events.length === 0)
    await checkTask(client, task);
  yield* pages<AuditEvent>(
    async (page) => {
      const answer = await client.listAuditEvents({ ...filter, ...options, ...page });
      return [answer.events, answer.nextPageToken];
    },
    limit,
    wanted,
  );
}

async function exportEvents(client: Client, flags: EventFlags & OutputFlags): Promise<void> {
  const { AuditEventSchema } = await import('../../gen/taskwarden/v1/audit_pb.js');
  const columns = AuditEventSchema.fields.map(({ localName }) => localName);
  // The calls that follow are patient, and would be slow to report a wrong address.
  await client.getCaller();
  const file = await openRecords<AuditEvent>(flags, { columns });
  try {
    for await (const page of events(client, flags, PATIENT)) {
      for (const event of page) await file.write(event);
    }
    file.begin();
  } finally {
    file.close();
  }
}
