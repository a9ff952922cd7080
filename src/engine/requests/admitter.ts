import type { JsonObject } from '../../model/json.js';
import type { DeployedTask } from '../deployment/deployed-task.js';
import type { NodeState } from '../node-state.js';
import { taskNamed } from '../not-found.js';
import type { EngineOptions } from '../options.js';
import { acceptInput, type Candidate } from '../runs/candidate.js';
import { isRefusal } from '../transaction/command-queue.js';

/** Looks tasks up and checks inputs for requests, before their transaction. */
export class Admitter {
  constructor(
    private readonly options: EngineOptions,
    readonly state: NodeState,
  ) {}

  /** Throws once the node is shutting down. */
  assertOpen(): void {
    if (this.state.closed) throw this.state.closed;
  }

  /** Sees every deploy that was committed before the call. */
  async task(name: string): Promise<DeployedTask> {
    await this.state.catchUp(true);
    return this.known(name);
  }

  /** The store is asked for a newer deploy only before an input is refused, which keeps that read out of most starts. */
  async candidate(name: string, input: JsonObject): Promise<Candidate> {
    const { state } = this;
    await state.catchUp(false);
    try {
      return acceptInput(this.known(name), state.keyring, input);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      return acceptInput(await this.task(name), state.keyring, input);
    }
  }

  private known(name: string): DeployedTask {
    return taskNamed(this.state.deployment, name, this.options.catalog.errors);
  }
}
