import { sortable } from '../../model/ids.js';
import type { StoreReader } from '../../store/store.js';
import { sleep } from '../clock.js';
import type { ReadableRuns } from '../transaction/readable-runs.js';
import type { Transaction } from '../transaction/transaction.js';
import {
  ABANDONED,
  contentKey,
  type FileRecord,
  type FileUsers,
  loadRecords,
  readRecord,
  removeRecord,
} from './file-record.js';
import type { Files } from './files.js';
import { holdFiles } from './references.js';

const ABANDONED_EVERY_MS = 10_000;
/** A node would have to stay frozen for this long to record a content that has been removed. */
const TOMBSTONE_MS = 7 * 24 * 3_600_000;
/** A file that is past the retention period and still in use is looked at again after at most this long. */
const LONGEST_POSTPONEMENT_MS = 3_600_000;
/** So many are judged at once, and share a commit. */
const GROUP = 50;

/** Removes the contents that nobody finished, and the files that nothing needs any more. Any number of nodes may do so. */
export class FileSweep {
  constructor(
    private readonly files: Files,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves once the signal has fired. */
  async keepRemovingAbandoned(): Promise<void> {
    do {
      // The commit loop reports an outage, and the next round tries again.
      await this.removeAbandoned().catch(() => {});
    } while (await sleep(this.files.options.clock, ABANDONED_EVERY_MS, this.signal));
  }

  /** Call it after runs and batches have been pruned. */
  async prune(now: number): Promise<void> {
    const { store, retentionMs } = this.files.options;
    const before = now - retentionMs;
    const postponed = before + Math.min(retentionMs / 4, LONGEST_POSTPONEMENT_MS);
    for (let more = true; more && !this.signal.aborted; ) {
      const ids = await store.files.olderThan(before, GROUP);
      const keptAs = await Promise.all(ids.map((id) => this.judge(id, before, postponed)));
      for (const [at, id] of ids.entries()) {
        const time = keptAs[at];
        await (time === undefined ? this.files.remove(id) : store.files.confirm(id, time));
      }
      more = ids.length === GROUP;
    }
  }

  private async removeAbandoned(): Promise<void> {
    const { options, commits, inProgress, node: self } = this.files;
    const { store } = options;
    for (const { id, node } of await store.files.unconfirmed()) {
      if (this.signal.aborted) return;
      if (inProgress.has(id)) continue;
      const decide = async (tx: Transaction): Promise<() => unknown> => {
        if (node !== self && tx.head.nodes.some((member) => member.id === node)) return () => {};
        await tx.loadMetadata([contentKey(id)]);
        if ((tx.loadedMetadata(contentKey(id)) ?? ABANDONED) !== ABANDONED)
          return () => store.files.confirm(id, tx.now);
        tx.writeMetadata(contentKey(id), ABANDONED, tx.steady + TOMBSTONE_MS);
        return () => this.files.remove(id);
      };
      await (await commits.submit({ decide }))();
    }
  }

  /** Resolves to the time under which to keep a content, or to undefined once no file has it. */
  private async judge(contentId: string, before: number, postponed: number): Promise<number | undefined> {
    const { options, commits } = this.files;
    const key = contentKey(contentId);
    const record = await readRecord(options.store, (await options.store.metadata([key])).get(key) ?? '');
    if (record?.contentId !== contentId) return undefined;
    if (record.storedAt >= before) return record.storedAt;
    if (record.users && (await anyRemains(options.store, commits.quarantine.readable, record.users))) return postponed;
    // On a full disk, this commit is what makes room.
    return (await commits.submitDespiteFailure({ decide: (tx) => removeIfUnchanged(tx, record) }))
      ? undefined
      : postponed;
  }
}

/** Other runs of those tasks count too, if they were made in between. That can only keep a file for longer. */
async function anyRemains(
  store: StoreReader,
  readable: ReadableRuns,
  { tasks, first, last }: FileUsers,
): Promise<boolean> {
  const [fromId, beforeId] = [sortable(first), sortable(last + 1)];
  const [runs, batches] = await Promise.all([
    readable.listRuns({ tasks, fromId, beforeId, limit: 1 }),
    store.listBatches({ tasks, beforeId, limit: 1 }),
  ]);
  return runs.entries.length > 0 || runs.hasGaps || batches.entries.some(({ id }) => id >= fromId);
}

async function removeIfUnchanged(tx: Transaction, judged: FileRecord): Promise<boolean> {
  // An earlier command of this transaction may have started a run on the file.
  await holdFiles(tx);
  const [record] = await loadRecords(tx, [judged.file.id]);
  if (JSON.stringify(record) !== JSON.stringify(judged)) return false;
  removeRecord(tx, judged);
  return true;
}
