import type { Engine, Subject } from '../../engine/contract.js';
import { ANONYMOUS, type Caller } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';

const WINDOW_MS = 60_000;
const EVENTS_PER_WINDOW = 10;
const PEERS_NAMED = 5;

/**
 * Audits the denial of callers who proved no identity: the first few one by one, and then, for as long as they keep
 * coming, one count a minute. So nobody can fill the trail without a name.
 */
export class UnauthenticatedLog {
  private allowance = EVENTS_PER_WINDOW;
  private skipped = 0;
  private readonly hosts = new Set<string>();
  private timer?: NodeJS.Timeout;

  constructor(private readonly engine: Engine) {}

  async record(peer: string | undefined, subject: Subject, error: ServiceError): Promise<void> {
    this.timer ??= setTimeout(() => this.flush(), WINDOW_MS).unref();
    if (this.allowance > 0) {
      this.allowance--;
      return this.engine.recordRefusal({ actor: ANONYMOUS, peer }, subject, error);
    }
    this.skipped++;
    if (peer && this.hosts.size < PEERS_NAMED) this.hosts.add(peer.replace(/:\d+$/, ''));
  }

  /** Ends the current window, and audits its count. */
  async flush(): Promise<void> {
    clearTimeout(this.timer);
    if (this.skipped === 0) {
      this.timer = undefined;
      this.allowance = EVENTS_PER_WINDOW;
      return;
    }
    this.timer = setTimeout(() => this.flush(), WINDOW_MS).unref();
    const message = `${this.skipped} more unauthenticated calls were denied, the first from ${[...this.hosts].join(', ')}`;
    this.skipped = 0;
    this.hosts.clear();
    const caller: Caller = { actor: ANONYMOUS };
    const error = new ServiceError('unauthenticated', 'UNAUTHENTICATED_CALLS', message);
    await this.engine.recordRefusal(caller, { action: 'access.summary' }, error);
  }
}
