import type { Head } from '../../model/head.js';
import { unavailable } from '../failures.js';
import { MergingReader } from './reader.js';
import { RecentCommits } from './recent-commits.js';
import { replayJournal } from './replay.js';
import type { TableReader } from './table-reader.js';
import { callerOf } from './thread.js';

/** Reads a store that this process has not opened as a node, whether its node runs, has stopped or was killed. */
export class OutsideReader extends MergingReader {
  protected readonly seesEveryCommit = false;
  #recent = new RecentCommits([]);

  constructor(
    private readonly tableReader: TableReader,
    private readonly journalPath: string,
  ) {
    super(callerOf(tableReader));
  }

  async head(): Promise<Head> {
    try {
      const { flushed, memtable } = await replayJournal(this.journalPath, this.tableReader);
      this.#recent = new RecentCommits([memtable]);
      return memtable.head ?? flushed;
    } catch (error) {
      throw unavailable(error);
    }
  }

  close(): Promise<void> {
    return this.tables('close');
  }

  protected recent(): RecentCommits {
    return this.#recent;
  }
}
