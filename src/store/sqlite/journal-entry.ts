import type { Run } from '../../model/run.js';
import { badRecord } from '../failures.js';
import type { Commit } from '../store.js';
import { largePayloads, type RunRecord, withoutPayloads } from './payloads.js';

/** A commit as the journal holds it: changed runs leave out the large payloads that an earlier commit stored. */
export type JournalEntry = Omit<Commit, 'changedRuns'> & { readonly changedRuns: readonly RunRecord[] };

/** @param storedResults The ids of the changed runs whose large result is stored already. */
export function toEntry(commit: Commit, storedResults: ReadonlySet<string>): JournalEntry {
  const shorten = (run: Run): RunRecord => {
    const large = largePayloads(run);
    if (large.length === 0) return run;
    const inputIsStored = run.inputRevision !== commit.head.commit;
    return withoutPayloads(
      run,
      large.filter((field) => (field === 'result' ? storedResults.has(run.id) : inputIsStored)),
    );
  };
  return { ...commit, changedRuns: commit.changedRuns.map(shorten) };
}

export function encodeEntry(entry: JournalEntry): string {
  try {
    return JSON.stringify(entry);
  } catch (error) {
    const run = [...entry.newRuns, ...entry.changedRuns].find(cannotBeEncoded);
    throw badRecord(error, { runId: run?.id, task: run?.task ?? entry.tasks.find(cannotBeEncoded)?.name });
  }
}

function cannotBeEncoded(record: object): boolean {
  try {
    JSON.stringify(record);
    return false;
  } catch {
    return true;
  }
}
