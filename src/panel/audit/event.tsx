import type { ComponentChild } from 'preact';
import type { AuditEvent } from '../../gen/taskwarden/v1/audit_pb.js';
import { client } from '../api/client.js';
import type { CallLimits } from '../live/query.js';
import type { Page } from '../ui/paged.js';
import { Badge, runLook } from '../ui/status.js';

export async function listEvents(
  request: Parameters<typeof client.listAuditEvents>[0],
  limits: CallLimits,
): Promise<Page<AuditEvent>> {
  const { events, nextPageToken } = await client.listAuditEvents(request, limits);
  return { rows: events, nextToken: nextPageToken };
}

/** What came of an event: a join or refusal, or else the state that it left its run in. */
export function Outcome({ event }: { event: AuditEvent }): ComponentChild {
  switch (event.outcome) {
    case 'joined':
      return <Badge label="Joined" tone="active" shape="join" />;
    case 'refused':
      return <Badge label="Refused" tone="warn" shape="barred" />;
    case 'denied':
      return <Badge label="Denied" tone="bad" shape="barred" />;
    default:
      return <Badge {...(event.state ? runLook(event.state) : { label: 'Done', tone: 'quiet', shape: 'check' })} />;
  }
}
