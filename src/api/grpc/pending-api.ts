import type { DescMethod, Message } from '@bufbuild/protobuf';
import type { Api } from '../api.js';
import type { Exchange } from '../exchange.js';
import { stillStarting } from '../starting.js';
import { toStatus } from '../wire/status.js';

/** Long enough for an ordinary start. A store's migration can take minutes, and callers must hear of that. */
const PATIENCE_MS = 10_000;

/** The API of a node that may still be starting. Early calls wait for it, since not every client retries. */
export class PendingApi {
  private api?: Api;
  private endWait = (): void => {};
  private readonly waited = new Promise<void>((resolve) => {
    this.endWait = resolve;
  });
  private readonly timer = setTimeout(() => this.giveUp(), PATIENCE_MS).unref();

  resolve(api: Api): void {
    this.api = api;
    this.giveUp();
  }

  /** From now on no call waits. */
  giveUp(): void {
    clearTimeout(this.timer);
    this.endWait();
  }

  unary(method: DescMethod, exchange: Exchange): Promise<Message> {
    return this.api?.unary(method, exchange) ?? this.started().then((api) => api.unary(method, exchange));
  }

  async stream(method: DescMethod, exchange: Exchange): Promise<AsyncIterable<Message>> {
    return (await this.started()).stream(method, exchange);
  }

  private async started(): Promise<Api> {
    await this.waited;
    if (this.api === undefined) throw toStatus(stillStarting());
    return this.api;
  }
}
