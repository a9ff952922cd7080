import { type JsonValue, toJson } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import type { ComponentChild } from 'preact';
import type { Batch } from '../../gen/taskwarden/v1/batch_pb.js';
import { RunState } from '../../gen/taskwarden/v1/run_pb.js';
import { client, DEADLINE } from '../api/client.js';
import { holds } from '../api/permissions.js';
import { useCaller } from '../api/session.js';
import { counted } from '../format.js';
import { linkTo } from '../route.js';
import { ActionButton } from '../ui/action-button.js';
import { ask } from '../ui/confirm.js';
import { CSV_START, csvLine } from '../ui/csv.js';
import { download } from '../ui/download.js';
import { fieldNames, fieldOf } from '../ui/records.js';

/** Results beyond these add no columns of their own, and are whole in the `result` column. */
const SAMPLED_RESULTS = 100;

/** Interrupted items have a button of their own, since their work may be done. */
export function RetryButtons({ batch }: { batch: Batch }): ComponentChild {
  const { counts } = batch;
  if (!holds(useCaller(), 'operator', batch.task) || !batch.finishedAt || batch.retriedAs || !counts) return null;
  const plain = counts.failed + counts.timedOut + counts.cancelled;
  return (
    <>
      {plain > 0 && (
        <ActionButton primary label={`Retry ${counted(plain, 'item')}`} act={() => confirmRetry(batch, false)} />
      )}
      {counts.interrupted > 0 && (
        <ActionButton label="Retry with the interrupted" act={() => confirmRetry(batch, true)} />
      )}
    </>
  );
}

async function confirmRetry({ id: batchId, task }: Batch, includeInterrupted: boolean): Promise<void> {
  const { count } = await client.retryBatch({ batchId, includeInterrupted, preview: true }, DEADLINE);
  ask({
    verb: `Run ${counted(count, 'item')} again`,
    subject: batchId,
    dangerous: includeInterrupted,
    body: (
      <p>
        A new batch of <strong>{task}</strong> runs the items that did not succeed, from their stored inputs.{' '}
        {includeInterrupted && 'The work of an interrupted item may be done already, and would be repeated.'}
      </p>
    ),
    async act(reason: string): Promise<void> {
      const { batch } = await client.retryBatch({ batchId, includeInterrupted, reason });
      location.hash = linkTo('batches', batch?.id);
    },
  });
}

export function DownloadResults({ batch }: { batch: Batch }): ComponentChild {
  return batch.finishedAt && <ActionButton label="Download results" act={() => downloadResults(batch)} />;
}

/** Saves nothing unless every result has arrived, so that a part cannot pass for the whole. */
async function downloadResults({ id }: Batch): Promise<void> {
  const lines: string[] = [];
  const held: [cells: (JsonValue | undefined)[], result: JsonValue | undefined][] = [];
  const sample: JsonValue[] = [];
  for await (const { index, run } of client.streamBatchResults({ batchId: id })) {
    const result = run?.result && toJson(ValueSchema, run.result);
    if (result !== undefined && sample.length < SAMPLED_RESULTS) sample.push(result);
    held.push([
      [index, RunState[run?.state ?? 0]?.toLowerCase(), run?.id, run?.input, result, run?.error?.message],
      result,
    ]);
  }
  const names = fieldNames(sample);
  lines.push(
    csvLine(['index', 'state', 'runId', 'input', 'result', 'error', ...names.map((name) => `result.${name}`)]),
  );
  for (const [cells, result] of held) lines.push(csvLine([...cells, ...names.map((name) => fieldOf(result, name))]));
  download(`${id}-results.csv`, [CSV_START, ...lines]);
}
