import { open } from 'node:fs/promises';
import type { Head } from '../../model/head.js';
import type { Run } from '../../model/run.js';
import type { JournalEntry } from './journal-entry.js';
import { type Frame, findFrames, frameSpace, headDigest } from './journal-frames.js';
import { Memtable } from './memtable.js';
import { type RunRecord, withPayloads } from './payloads.js';
import type { TableReader } from './table-reader.js';

export interface Replay {
  /** The head of the tables. */
  readonly flushed: Head;
  /** The commits that follow it. */
  readonly memtable: Memtable;
  readonly frames: readonly Frame[];
  /** The highest serial in the journal. */
  readonly serial: number;
  /** The highest commit in the journal. It is beyond the replayed ones only if the journal does not continue the tables. */
  readonly lastCommit: number;
}

/** Reads the commits of a journal that the tables lack. It changes nothing, and works beside a running node. */
export async function replayJournal(path: string, tables: TableReader): Promise<Replay> {
  // The journal comes first: a frame that is overwritten while it is read is then in the tables.
  const all = findFrames(await readDurably(path));
  const flushed = tables.head();
  const newest = all.at(-1);
  const memtable = new Memtable();
  const frames: Frame[] = [];
  // Tables that lack what they once held are a restored backup, which the journal must not move on.
  const byCommit = new Map(newest && newest.flushed > flushed.commit ? [] : all.map((frame) => [frame.commit, frame]));
  for (let head = flushed; ; head = memtable.head ?? head) {
    const frame = byCommit.get(head.commit + 1);
    if (frame?.previous !== headDigest(head)) break;
    addEntry(memtable, frame, tables);
    frames.push(frame);
  }
  return { flushed, memtable, frames, serial: newest?.serial ?? 0, lastCommit: newest?.commit ?? 0 };
}

/** A node may have written a frame and not flushed it yet, and a power cut must not take back what was read. */
async function readDurably(path: string): Promise<Buffer> {
  const file = await open(path, 'r').catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error;
  });
  if (!file) return Buffer.alloc(0);
  try {
    const bytes = await file.readFile();
    // A read-only file system refuses this, and has nothing to flush.
    await file.datasync().catch(() => {});
    return bytes;
  } finally {
    await file.close();
  }
}

function addEntry(memtable: Memtable, frame: Frame, tables: TableReader): void {
  const entry: JournalEntry = JSON.parse(frame.body.toString());
  const records: RunRecord[] = [];
  const changedRuns: Run[] = [];
  for (const record of entry.changedRuns) {
    const earlier = record.apart && (memtable.runs.get(record.id) ?? tables.runs([record.id])[0]);
    // Retention removed the run while the commit was being decided.
    if (record.apart && !earlier) continue;
    records.push(record);
    changedRuns.push(withPayloads(record, (field) => earlier?.[field]));
  }
  memtable.add({ ...entry, changedRuns }, { ...entry, changedRuns: records }, frameSpace(frame.body.length));
}
