import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, TaskwardenError } from '../../../src/client/index.js';
import type { Member, Role } from '../member.js';
import type { Random } from '../random.js';

const LONGEST_PATIENCE_MS = 16_000;
const PAUSE_MS = 100;

/** Calls the nodes as a careful service would: it goes from one to the next until it has an answer. */
export class Callers {
  readonly counts = { repeatedCalls: 0, resumedStreams: 0 };

  /** @param abandoned Ends every call, by throwing its reason. */
  constructor(
    private readonly members: readonly Member[],
    private readonly random: Random,
    readonly abandoned: AbortSignal,
  ) {}

  /** A call that it gave up on may still be carried out, by a node that was frozen. */
  async call<T>(send: (client: Client, signal: AbortSignal) => Promise<T>, role?: Role): Promise<T> {
    for (let patienceMs = this.random.between(1000, 4000); ; this.counts.repeatedCalls++) {
      const client = await this.anyClient(role);
      const signal = AbortSignal.timeout(patienceMs);
      try {
        return await send(client, signal);
      } catch (error) {
        if (signal.aborted && error === signal.reason) patienceMs = Math.min(2 * patienceMs, LONGEST_PATIENCE_MS);
        else await this.outlast(error);
      }
    }
  }

  /** Yields a stream to its end. Every few seconds, and whenever it breaks, it resumes from its cursor on any node. */
  async *follow<T extends { cursor: string }>(
    open: (client: Client, options: { cursor?: string; signal: AbortSignal }) => AsyncIterable<T>,
    until?: AbortSignal,
  ): AsyncGenerator<T> {
    for (let cursor: string | undefined; !until?.aborted; ) {
      const client = await this.anyClient();
      const signal = AbortSignal.timeout(this.random.between(300, 4000));
      try {
        for await (const message of open(client, { cursor, signal })) {
          cursor = message.cursor;
          yield message;
        }
        return;
      } catch (error) {
        if (error !== signal.reason) await this.outlast(error);
        if (cursor) this.counts.resumedStreams++;
      }
    }
  }

  private async anyClient(role: Role = 'operator'): Promise<Client> {
    for (; ; await sleep(PAUSE_MS)) {
      this.abandoned.throwIfAborted();
      const { clients } = this.random.pick(this.members);
      if (clients) return clients[role];
    }
  }

  private outlast(error: unknown): Promise<void> {
    if (error instanceof TaskwardenError && (error.code === 'unavailable' || error.reason === 'CLIENT_CLOSED')) {
      return sleep(PAUSE_MS);
    }
    throw error;
  }
}

/** For `catch`: lets these refusals pass, as undefined. */
export function allowing(...reasons: string[]): (error: unknown) => undefined {
  return (error) => {
    if (error instanceof TaskwardenError && reasons.includes(error.reason)) return undefined;
    throw error;
  };
}
