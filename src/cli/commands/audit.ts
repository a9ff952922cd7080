import { Command } from 'commander';
import type { Client } from '../../client/client.js';
import type { AuditEvent, RunState } from '../../client/records.js';
import { type ConnectionFlags, PATIENT, usingClient, withConnection } from '../connection.js';
import { brief, stateText, timeText } from '../format.js';
import { type Columns, pages, printList } from '../listing.js';
import { limitOption, type RunFilterFlags, withRunFilters } from '../options.js';
import { formatOption, type OutputFlags, RecordFile } from '../record-file.js';
import { verifyCommand } from './audit-verify.js';

interface EventFlags extends ConnectionFlags, RunFilterFlags {
  run?: string;
  action?: string;
  state?: RunState;
}

const COLUMNS: Columns<AuditEvent> = {
  SEQUENCE: (event) => String(event.sequence),
  TIME: (event) => timeText(event.time),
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
    withConnection(withRunFilters(audit.command(name).description(description)))
      .option('--run <id>', 'only this run')
      .option('--action <action>', 'only this action, such as run.start')
      .option('--state <state>', 'only events that left a run in this state');

  reading('list', 'List events, newest first')
    .addOption(limitOption())
    .action((flags: EventFlags & { limit: number }) =>
      usingClient(flags, (client) =>
        printList(events(client, flags, { newestFirst: true, limit: flags.limit }), COLUMNS, {
          json: flags.json,
          empty: 'No events.',
        }),
      ),
    );
  reading('export', 'Write every event, oldest first, as JSON Lines or CSV')
    .option('--output <file>', 'write them here, and not to stdout')
    .addOption(formatOption())
    .action((flags: EventFlags & OutputFlags) => usingClient(flags, (client) => exportEvents(client, flags)));
  return audit.addCommand(verifyCommand());
}

function events(
  client: Client,
  { task, run: runId, batch: batchId, actor, action, state, since, until }: EventFlags,
  { limit, ...options }: { limit?: number; newestFirst?: boolean; retryFor?: string },
): AsyncGenerator<AuditEvent[]> {
  const filter = { task, runId, batchId, actor, action, state, since, until };
  return pages<AuditEvent>(async (page) => {
    const answer = await client.listAuditEvents({ ...filter, ...options, ...page });
    return [answer.events, answer.nextPageToken];
  }, limit);
}

async function exportEvents(client: Client, flags: EventFlags & OutputFlags): Promise<void> {
  const { AuditEventSchema } = await import('../../gen/taskwarden/v1/audit_pb.js');
  const columns = AuditEventSchema.fields.map(({ localName }) => localName as keyof AuditEvent);
  // The calls that follow are patient, and would be slow to report a wrong address.
  await client.getCaller();
  const file = await RecordFile.open<AuditEvent>(flags, columns);
  try {
    for await (const page of events(client, flags, PATIENT)) {
      for (const event of page) await file.write(event);
    }
    file.begin();
  } finally {
    await file.close();
  }
}
