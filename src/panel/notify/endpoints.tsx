import type { JSX } from 'preact';
import type { NotificationEndpoint } from '../../gen/taskwarden/v1/node_pb.js';
import { formatNumber } from '../format.js';
import { Card } from '../ui/layout.js';
import { Badge } from '../ui/status.js';
import { Clipped, type Column, Table } from '../ui/table.js';
import { Relative } from '../ui/time.js';

const COLUMNS: readonly Column<NotificationEndpoint>[] = [
  { title: 'Endpoint', cell: (endpoint) => endpoint.name },
  { title: 'State', cell: (endpoint) => <EndpointBadge endpoint={endpoint} /> },
  { title: 'Delivered', kind: 'number', cell: (endpoint) => formatNumber(Number(endpoint.deliveredCount)) },
  { title: 'Retrying', kind: 'number', cell: (endpoint) => formatNumber(endpoint.retryingCount) },
  { title: 'Last delivery', cell: ({ lastDeliveredAt }) => lastDeliveredAt && <Relative at={lastDeliveredAt} /> },
  { title: 'Failing since', cell: ({ failingSince }) => failingSince && <Relative at={failingSince} /> },
  { title: 'Sent by', cell: ({ node }) => node && <span class="id">{node}</span> },
  { title: 'Last error', kind: 'wide', cell: (endpoint) => <Clipped text={endpoint.lastError} /> },
];

export function EndpointsCard({ endpoints }: { endpoints: readonly NotificationEndpoint[] }): JSX.Element {
  return (
    <Card title="Notifications">
      <Table label="Notifications" columns={COLUMNS} rows={endpoints} rowKey={(endpoint) => endpoint.name} />
    </Card>
  );
}

function EndpointBadge({ endpoint: { failingSince, node } }: { endpoint: NotificationEndpoint }): JSX.Element {
  if (failingSince) return <Badge label="Failing" tone="bad" shape="cross" />;
  return node ? (
    <Badge label="Working" tone="good" shape="check" />
  ) : (
    <Badge label="No node sends to it" tone="warn" shape="warning" />
  );
}
