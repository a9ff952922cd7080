import type { Connection } from './connection.js';
import type { SavedChange } from './memtable.js';

/** Each step has a row of its own, so a write costs what changed and not what was saved before. */
export function writeSavedChange(connection: Connection, change: SavedChange): void {
  if (typeof change === 'string') {
    connection.run('DELETE FROM checkpoints WHERE key = ?', change);
    connection.run('DELETE FROM steps WHERE key = ?', change);
    return;
  }
  const { key, checkpoint, firstStep, steps } = change;
  if (checkpoint === null) connection.run('DELETE FROM checkpoints WHERE key = ?', key);
  else if (checkpoint !== undefined) connection.run('REPLACE INTO checkpoints VALUES (?, ?)', key, checkpoint);
  for (const [index, step] of steps.entries()) {
    connection.run('REPLACE INTO steps VALUES (?, ?, ?)', key, firstStep + index, step);
  }
}
