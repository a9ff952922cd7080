import type { JSX } from 'preact';
import type { Node, VersionSkew } from '../../gen/taskwarden/v1/node_pb.js';
import { client } from '../api/client.js';
import { counted, formatNumber } from '../format.js';
import { useQuery } from '../live/query.js';
import { EndpointsCard } from '../notify/endpoints.js';
import { Card, Facts, PageHead } from '../ui/layout.js';
import { TaskLink } from '../ui/links.js';
import { Loaded, Notice } from '../ui/notice.js';
import { Badge } from '../ui/status.js';
import { type Column, Table } from '../ui/table.js';
import { Time } from '../ui/time.js';

const COLUMNS: readonly Column<Node>[] = [
  {
    title: 'Node',
    cell: ({ id, answering }) => (
      <span class="inline">
        <span class="id">{id}</span> {answering && <span class="tag muted">this one</span>}
      </span>
    ),
  },
  {
    title: 'State',
    cell: ({ live }) =>
      live ? <Badge label="Live" tone="good" shape="check" /> : <Badge label="Dead" tone="bad" shape="cross" />,
  },
  { title: 'Release', cell: (node) => node.release },
  {
    title: 'Threads busy',
    kind: 'number',
    cell: (node) => `${formatNumber(node.busyThreads)} of ${formatNumber(node.threads)}`,
  },
  { title: 'Running', kind: 'number', cell: (node) => formatNumber(node.runningCount) },
  { title: 'Started', cell: (node) => <Time at={node.startedAt} /> },
  {
    title: 'Tasks',
    kind: 'wide',
    cell: ({ tasks }) => (
      <details>
        <summary>{counted(tasks.length, 'task')}</summary>
        <Facts
          facts={Object.fromEntries(
            tasks.map(({ name, version }) => [
              name,
              <span key={name} class="code">
                {version}
              </span>,
            ]),
          )}
        />
      </details>
    ),
  },
];

export function NodesPage(): JSX.Element {
  const query = useQuery('', (limits) => client.listNodes({}, limits));
  return (
    <>
      <PageHead title="Nodes" />
      <Loaded query={query}>
        {({ nodes, skew, endpoints }) => (
          <>
            {skew.map((one) => (
              <Skew key={one.task} skew={one} nodes={nodes} />
            ))}
            <Card title={counted(nodes.length, 'node')}>
              <Table label="Nodes" columns={COLUMNS} rows={nodes} rowKey={(node) => node.id} />
            </Card>
            {endpoints.length > 0 && <EndpointsCard endpoints={endpoints} />}
          </>
        )}
      </Loaded>
    </>
  );
}

function Skew({ skew: { task, versions }, nodes }: { skew: VersionSkew; nodes: readonly Node[] }): JSX.Element {
  const holders = (version: string): string[] =>
    nodes
      .filter((node) => node.live && node.tasks.some((one) => one.name === task && one.version === version))
      .map(({ id }) => id);
  return (
    <Notice tone="warn">
      <TaskLink name={task} /> has {versions.length} versions:{' '}
      {versions.map((version) => `${version} on ${holders(version).join(', ')}`).join('; ')}.
    </Notice>
  );
}
