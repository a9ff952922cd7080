import type { ServiceError } from '../model/errors.js';
import type { TaskState } from '../model/task.js';
import type { Deployment } from './deployment/deployment.js';
import type { Keyring } from './deployment/keyring.js';

/** What a node knows between two transactions. Another node's latest commit may not be part of it yet. */
export interface NodeState {
  readonly deployment: Deployment;
  readonly keyring: Keyring;
  readonly tasks: ReadonlyMap<string, TaskState>;
  /** The tasks that are left alone after a defect. */
  readonly suspended: ReadonlyMap<string, string>;
  /** Set at shutdown: the refusal that new work gets. */
  readonly closed: ServiceError | undefined;
  /**
   * Brings `deployment` up to date with this node's plugins, and with `withStore` also with those of the others.
   * Returns nothing where there is certainly nothing to wait for.
   */
  catchUp(withStore: boolean): Promise<void> | undefined;
}
