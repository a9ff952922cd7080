import type { JSX } from 'preact';
import { useQuery } from '../live/query.js';
import { linkTo } from '../route.js';
import { Card, Empty } from '../ui/layout.js';
import { Loaded } from '../ui/notice.js';
import { Time } from '../ui/time.js';
import { listEvents, Outcome } from './event.js';

const SHOWN_EVENTS = 30;

/** A run's latest audit events, oldest first. */
export function Timeline({ runId }: { runId: string }): JSX.Element {
  const query = useQuery(runId, (limits) => listEvents({ runId, newestFirst: true, pageSize: SHOWN_EVENTS }, limits));
  return (
    <Card title="Timeline" tools={<a href={linkTo('audit', undefined, { run: runId })}>Open in audit trail</a>}>
      <Loaded query={query}>
        {({ rows, nextToken }) =>
          rows.length === 0 ? (
            <Empty>The audit trail holds no event of this run.</Empty>
          ) : (
            <ol class="entries">
              {nextToken && <li class="muted">Earlier events are in the audit trail.</li>}
              {rows.toReversed().map((event) => (
                <li key={event.sequence}>
                  <p class="inline apart">
                    <span class="code">{event.action}</span>
                    <Outcome event={event} />
                  </p>
                  <p class="muted">
                    <Time at={event.time} /> by <bdi>{event.actor}</bdi>
                  </p>
                  {event.reason && <p class="quote prose">{event.reason}</p>}
                  {event.detail && <p class="prose clamped">{event.detail}</p>}
                </li>
              ))}
            </ol>
          )
        }
      </Loaded>
    </Card>
  );
}
