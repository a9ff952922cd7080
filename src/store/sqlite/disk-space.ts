import { statfsSync, statSync } from 'node:fs';
import type { Connection } from './connection.js';

const MAX_RESERVE_BYTES = 32 * 1024 * 1024;

/**
 * The bytes that the store may still take; negative if it is short of its reserve.
 *
 * Deleting rows writes to SQLite's log, and that log can be reused only after the database has grown to take in its
 * pages. A store that had used its disk's last byte could therefore never be pruned. So it leaves a reserve.
 */
export function measureRoom(connection: Connection): number {
  const path = connection.db.name;
  const pragma = (name: string): number => connection.get<number>(`PRAGMA ${name}`) ?? 0;
  const disk = statfsSync(path);
  // Some file systems do not tell their size.
  if (disk.blocks === 0) return Number.POSITIVE_INFINITY;
  const pageSize = pragma('page_size');
  const pendingGrowth = Math.max(0, pragma('page_count') * pageSize - statSync(path).size);
  const free = disk.bavail * disk.bsize - pendingGrowth;
  const reserve = Math.min(MAX_RESERVE_BYTES, (disk.blocks * disk.bsize) / 8);
  // Pages that pruning has freed take new rows. Those pass through the journal and the log first, which need real space.
  const logSpace = free + (statSync(`${path}-wal`, { throwIfNoEntry: false })?.size ?? 0);
  return Math.min(free + pragma('freelist_count') * pageSize - reserve, logSpace);
}
