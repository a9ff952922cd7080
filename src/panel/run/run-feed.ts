import type { Run } from '../../gen/taskwarden/v1/run_pb.js';
import { client } from '../api/client.js';
import type { Failure } from '../api/failure.js';
import { noteChange } from '../live/changes.js';
import type { Feed } from '../live/connection.js';
import { Observable } from '../live/observable.js';
import { sameStanding } from '../live/overview.js';
import { coalesced } from '../live/pacing.js';
import { LogBuffer } from './log-buffer.js';

/**
 * A run's log and progress. The watch replays states that are long past, so a page takes the run's state from GetRun
 * and uses the watch only to learn when to ask again.
 */
export class RunFeed implements Feed {
  readonly log = new LogBuffer();
  /** Moves whenever a field here has changed. */
  readonly version = new Observable(0);
  watched?: Run;
  failure?: Failure;
  complete = false;
  private cursor = '';
  private readonly publish = coalesced(() => this.version.set(this.version.value + 1));

  constructor(private readonly runId: string) {}

  async read(signal: AbortSignal): Promise<'finished' | 'unfinished'> {
    const request = { target: { case: 'runId', value: this.runId }, cursor: this.cursor } as const;
    for await (const { cursor, update } of client.watchStatus(request, { signal })) {
      // A message that was already on its way would be repeated by the stream that has taken over.
      signal.throwIfAborted();
      this.cursor = cursor;
      if (update.case === 'log') this.log.add(update.value);
      if (update.case === 'run') {
        if (!this.watched || !sameStanding(this.watched, update.value)) noteChange();
        this.watched = update.value;
      }
      this.publish();
    }
    this.complete = this.watched?.finishedAt !== undefined;
    this.publish();
    return this.complete ? 'finished' : 'unfinished';
  }

  refused(failure: Failure): void {
    this.failure = failure;
    this.publish();
  }
}
