import type { Logger } from 'pino';
import { cannotOpen } from './failures.js';
import type { Store, StoreReader } from './store.js';

export interface OpenOptions {
  readonly logger: Logger;
  /** Called once if the store has an earlier format. Opening may then wait for older nodes, and migrate, for long. */
  readonly onUpgrade?: () => void;
  /** Ends that wait, or the migration, with a rejection. The next node to open the store carries on. */
  readonly signal?: AbortSignal;
}

/** `location` is a MongoDB URL or the path of an SQLite file. Only the driver that it needs is loaded. */
export async function openStore(location: string, options: OpenOptions): Promise<Store> {
  return (await driverFor(location)).openStore(location, options.logger, options);
}

/** Creates and changes nothing, and works beside a running node. */
export async function openStoreReader(location: string): Promise<StoreReader> {
  return (await driverFor(location)).openReader(location);
}

export function isMongoUrl(location: string): boolean {
  return /^mongodb(\+srv)?:\/\//.test(location);
}

interface Driver {
  openStore(location: string, logger: Logger, options: OpenOptions): Promise<Store>;
  openReader(location: string): Promise<StoreReader>;
}

async function driverFor(location: string): Promise<Driver> {
  if (isMongoUrl(location)) return import('./mongo/open.js');
  // A mistyped URL must not become a file whose name holds a password.
  if (/:\/\/|^\W*mongodb(\+srv)?:|:[^\\/]*@/i.test(location)) {
    throw cannotOpen('at that URL', 'give the path of a file, or a URL that starts with mongodb:// or mongodb+srv://.');
  }
  return import('./sqlite/open.js');
}
