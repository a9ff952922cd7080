import type { AuditEvent } from '../../model/audit.js';
import { isId } from '../../model/ids.js';
import type { Run } from '../../model/run.js';
import { badRecord, type RecordOwner } from '../failures.js';
import type { Commit } from '../store.js';

const isText = (value: unknown): boolean => typeof value === 'string';
const isWhole = Number.isSafeInteger;
const maybeText = (value: unknown): boolean => value === undefined || typeof value === 'string';
const maybeNumber = (value: unknown): boolean => value === undefined || Number.isFinite(value);
const maybeWhole = (value: unknown): boolean => value === undefined || isWhole(value);

/**
 * Refuses a commit that the tables would refuse. They are written after the commit is acknowledged, when a record that
 * does not fit its columns would hold up every later commit for good. So this covers every column that a flush binds.
 *
 * @param lastSequence That of the last stored event.
 */
export function checkCommit(commit: Commit, lastSequence: number): void {
  for (const runs of [commit.newRuns, commit.changedRuns]) {
    for (const run of runs) if (!runFits(run)) refuse('a run', { runId: run.id, task: run.task });
  }
  let sequence = lastSequence;
  for (const event of commit.events) {
    if (!eventFits(event)) refuse('an event', event);
    if (event.sequence <= sequence) throw badRecord(`event ${event.sequence} does not follow event ${sequence}`, event);
    sequence = event.sequence;
  }
  for (const { name } of commit.tasks) if (!isText(name)) refuse('a task');
  for (const { id, task, state, finishedAt } of commit.batches) {
    if (!(isText(id) && isId(id) && isText(task) && isText(state) && maybeWhole(finishedAt)))
      refuse('a batch', { task });
  }
  for (const { batchId, start } of commit.chunks) if (!(isText(batchId) && isWhole(start))) refuse("a batch's inputs");
  for (const { batchId, index, runId, state, position } of commit.items) {
    const fits = isText(batchId) && isWhole(index) && maybeText(runId) && maybeText(state) && maybeWhole(position);
    if (!fits) refuse('a batch item', { runId });
  }
  for (const { runId, start } of commit.logs) if (!(isText(runId) && isWhole(start))) refuse('a log chunk', { runId });
  for (const { key, fingerprint, target, createdAt } of commit.idempotencyRecords) {
    if (!([key, fingerprint, target].every(isText) && isWhole(createdAt))) refuse('an idempotency record');
  }
  for (const { key, checkpoint, firstStep, steps } of commit.saves ?? []) {
    const fits = isText(key) && maybeText(checkpoint ?? undefined) && isWhole(firstStep) && steps.every(isText);
    if (!fits) refuse('saved state', { runId: key });
  }
  if (!(commit.droppedSaves ?? []).every(isText)) refuse('a removal of saved state');
  for (const { runId, attempt } of commit.endedAttempts ?? []) {
    if (!(isText(runId) && isWhole(attempt))) refuse('an ended attempt', { runId });
  }
  for (const { key, value, expiresAt } of commit.metadata ?? []) {
    if (!(isText(key) && maybeText(value) && maybeNumber(expiresAt))) refuse('metadata');
  }
}

function runFits(run: Run): boolean {
  return (
    isText(run.id) &&
    isId(run.id) &&
    isText(run.task) &&
    isText(run.state) &&
    isText(run.actor) &&
    isText(run.rank) &&
    isText(run.input) &&
    maybeText(run.batchId) &&
    maybeText(run.node) &&
    maybeText(run.readyQueue) &&
    maybeText(run.secretInput) &&
    maybeText(run.result) &&
    maybeText(run.savedKey) &&
    maybeText(run.concurrencyKey) &&
    maybeText(run.dedupKey) &&
    maybeText(run.batchKey) &&
    maybeText(run.parentId) &&
    (run.waits === undefined || (Array.isArray(run.waits) && run.waits.every(Boolean))) &&
    isWhole(run.revision) &&
    maybeWhole(run.finishedAt) &&
    maybeNumber(run.dueAt)
  );
}

function eventFits(event: AuditEvent): boolean {
  return (
    isWhole(event.sequence) &&
    isWhole(event.at) &&
    maybeWhole(event.attempt) &&
    isText(event.action) &&
    isText(event.outcome) &&
    isText(event.actor) &&
    isText(event.node) &&
    isText(event.hash) &&
    maybeText(event.peer) &&
    maybeText(event.reason) &&
    maybeText(event.requestId) &&
    maybeText(event.task) &&
    maybeText(event.version) &&
    maybeText(event.runId) &&
    maybeText(event.batchId) &&
    maybeText(event.state) &&
    maybeText(event.taskStatus) &&
    maybeText(event.input) &&
    maybeText(event.detail)
  );
}

function refuse(record: string, owner?: RecordOwner): never {
  throw badRecord(`${record} has a field that is missing or of the wrong type`, owner);
}
