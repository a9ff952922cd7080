/**
 * What nodes write outside the sequence of commits: a heartbeat for each node and a status for each running run. Both
 * are in one collection, so that a report is one ordered command with one wait for a majority.
 */
import type { AnyBulkWriteOperation, Collection, Document } from 'mongodb';
import type { AttemptStatus, Heartbeat, NodeReport } from '../../model/reports.js';
import type { EndedAttempt } from '../store.js';
import { insert } from './bulk-writes.js';
import { logDocument } from './documents.js';
import type { Collections, Stored } from './schema.js';
import { checkStorable } from './storable.js';

const NO_ID = { projection: { _id: 0 }, batchSize: 100_000 };

export function statusId(runId: string): string {
  return `run:${runId}`;
}

export async function writeReport({ logs, node_reports }: Collections, report: NodeReport): Promise<void> {
  const chunks = report.logs.map(logDocument);
  const statuses = report.statuses.map((status): Stored => ({ _id: statusId(status.runId), ...status }));
  checkStorable('logs', chunks);
  checkStorable('node_reports', statuses);
  await insert(logs, chunks);
  await node_reports.bulkWrite([...statuses.map(keepLatest), raise(report.node, 0, report.serial)], { ordered: true });
}

export async function writeHeartbeat(reports: Collection<Stored>, node: string, beat: number): Promise<void> {
  await reports.bulkWrite([raise(node, beat, 0)]);
}

export function readHeartbeats(reports: Collection<Stored>): Promise<Heartbeat[]> {
  return reports.find<Heartbeat>({ _id: { $gte: 'node:', $lt: 'node;' } }, NO_ID).toArray();
}

export async function readStatuses(reports: Collection<Stored>, runIds: readonly string[]): Promise<AttemptStatus[]> {
  return runIds.length === 0
    ? []
    : reports.find<AttemptStatus>({ _id: { $in: runIds.map(statusId) } }, NO_ID).toArray();
}

export function readStatusesOf(reports: Collection<Stored>, node: string, after: number): Promise<AttemptStatus[]> {
  return reports.find<AttemptStatus>({ node, serial: { $gt: after } }, { ...NO_ID, hint: 'by_node' }).toArray();
}

/** A late copy of the commit that ended an attempt leaves the status of a later one alone. */
export async function removeStatuses(reports: Collection<Stored>, ended: readonly EndedAttempt[]): Promise<void> {
  if (ended.length === 0) return;
  const filters = ended.map(({ runId, attempt }) => ({ _id: statusId(runId), attempt: { $lte: attempt } }));
  await reports.bulkWrite(
    filters.map((filter) => ({ deleteOne: { filter } })),
    { ordered: false },
  );
}

export async function removeNode(reports: Collection<Stored>, node: string): Promise<void> {
  await reports.deleteMany({ node });
}

function keepLatest(status: Stored): AnyBulkWriteOperation<Stored> {
  const stored = [{ $ifNull: ['$attempt', -1] }, '$serial'];
  const isLater: Document = { $lt: [stored, [status.attempt, status.serial]] };
  const update = [{ $replaceWith: { $cond: [isLater, { $literal: status }, '$$ROOT'] } }];
  return { updateOne: { filter: { _id: status._id }, update, upsert: true } };
}

function raise(node: string, beat: number, reported: number): AnyBulkWriteOperation<Stored> {
  const update = { $setOnInsert: { node }, $max: { beat, reported } };
  return { updateOne: { filter: { _id: `node:${node}` }, update, upsert: true } };
}
