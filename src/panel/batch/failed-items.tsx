import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import { ResultOrder, type StreamBatchResultsResponse } from '../../gen/taskwarden/v1/task_service_pb.js';
import { client } from '../api/client.js';
import type { Failure } from '../api/failure.js';
import { type Feed, useFeed } from '../live/connection.js';
import { Observable, useObserved } from '../live/observable.js';
import { coalesced } from '../live/pacing.js';
import { RUN_COLUMNS } from '../run/columns.js';
import { Card, Empty } from '../ui/layout.js';
import { Loaded } from '../ui/notice.js';
import { type Page, Pager, usePaging } from '../ui/paged.js';
import { type Column, Table } from '../ui/table.js';

const PAGE_SIZE = 100;

type Item = StreamBatchResultsResponse;

const { id, state, input, summary } = RUN_COLUMNS;
const COLUMNS: readonly Column<Item>[] = [
  { title: 'Index', kind: 'number', cell: (item) => item.index },
  ...[id, state, input, { ...summary, title: 'Error' }].map((column) => ({
    ...column,
    cell: ({ run }: Item) => run && column.cell(run),
  })),
];

/** Reads one page of the results and hangs up, since a cancelled batch can have millions. */
class ItemFeed implements Feed {
  readonly page = new Observable<{ data?: Page<Item>; failure?: Failure }>({});
  private readonly rows: Item[] = [];
  private nextToken = '';
  private readonly publish = coalesced(() => this.page.set({ data: { rows: this.rows, nextToken: this.nextToken } }));

  constructor(
    private readonly batchId: string,
    private cursor: string,
  ) {}

  async read(signal: AbortSignal): Promise<'finished'> {
    const { batchId, cursor } = this;
    const request = { batchId, cursor, order: ResultOrder.COMPLETION, unsuccessfulOnly: true };
    for await (const item of client.streamBatchResults(request, { signal })) {
      signal.throwIfAborted();
      if (this.rows.length === PAGE_SIZE) {
        this.nextToken = this.cursor;
        break;
      }
      this.cursor = item.cursor;
      this.rows.push(item);
      this.publish();
    }
    this.publish();
    return 'finished';
  }

  refused(failure: Failure): void {
    this.page.set({ failure });
  }
}

const TITLE = 'Items that did not succeed';

export function FailedItems({ batchId, count }: { batchId: string; count: number }): JSX.Element {
  if (count > 0) return <ItemPages batchId={batchId} />;
  return (
    <Card title={TITLE}>
      <Empty>None.</Empty>
    </Card>
  );
}

function ItemPages({ batchId }: { batchId: string }): JSX.Element {
  const paging = usePaging(batchId);
  const feed = useMemo(() => new ItemFeed(batchId, paging.token), [batchId, paging.token]);
  useFeed(feed);
  const query = useObserved(feed.page);
  return (
    <Card title={TITLE} tools={<Pager paging={paging} page={query.data} />}>
      <Loaded query={query}>
        {({ rows }) => <Table label={TITLE} columns={COLUMNS} rows={rows} rowKey={(item) => String(item.index)} />}
      </Loaded>
    </Card>
  );
}
