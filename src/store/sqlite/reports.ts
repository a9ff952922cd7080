import type { NodeReport } from '../../model/reports.js';
import type { Connection } from './connection.js';

/** A report that arrives late must not replace a newer status. */
const WRITE_STATUS = `INSERT INTO attempt_statuses VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
  SET (attempt, node, serial, record) = (excluded.attempt, excluded.node, excluded.serial, excluded.record)
  WHERE (excluded.attempt, excluded.serial) > (attempt, serial)`;
const WRITE_HEARTBEAT = `INSERT INTO heartbeats VALUES (?, ?, ?) ON CONFLICT DO UPDATE
  SET beat = max(beat, excluded.beat), reported = max(reported, excluded.reported)`;

export function writeReport(connection: Connection, { node, serial, logs, statuses }: NodeReport): void {
  for (const log of logs) {
    connection.run('INSERT OR IGNORE INTO logs VALUES (?, ?, ?)', log.runId, log.start, JSON.stringify(log));
  }
  for (const status of statuses) {
    connection.run(WRITE_STATUS, status.runId, status.attempt, status.node, status.serial, JSON.stringify(status));
  }
  connection.run(WRITE_HEARTBEAT, node, 0, serial);
}

export function writeHeartbeat(connection: Connection, node: string, beat: number): void {
  connection.run(WRITE_HEARTBEAT, node, beat, 0);
}

export function forgetNode(connection: Connection, node: string): void {
  connection.run('DELETE FROM attempt_statuses WHERE node = ?', node);
  connection.run('DELETE FROM heartbeats WHERE node = ?', node);
}
