import type { AuditEvent } from '../../model/audit.js';
import { SYSTEM } from '../../model/caller.js';
import type { Head } from '../../model/head.js';
import type { EndpointStatus } from '../../notify/contract.js';
import type { StoreReader } from '../../store/store.js';
import type { Transaction } from '../transaction/transaction.js';

const KEY = 'notifications';
/** An endpoint that no node has in its file is forgotten after this long, so a start without the file loses nothing. */
const FORGET_AFTER_MS = 7 * 24 * 3_600_000;

/** A message that has failed, and is set aside so that it holds up no other. */
export interface Retry {
  readonly sequence: AuditEvent['sequence'];
  readonly attempts: number;
  readonly failingSince: number;
}

/** How far delivery to an endpoint has got. */
export interface Position {
  /** Only this node delivers to it, for as long as it is a live member. */
  readonly node: string;
  /** Every event up to this one has been delivered, needs no message, or is among `retries`. */
  readonly after: number;
  readonly retries: readonly Retry[];
  readonly delivered: number;
  readonly failedAttempts: number;
  readonly lastDeliveredAt?: number;
  readonly lastError?: string;
  /** The steady time since which no live node has delivered to it. */
  readonly unservedSince?: number;
}

export type Positions = Map<string, Position>;

function parse(text: string | undefined): Positions {
  return new Map(JSON.parse(text ?? '[]'));
}

export async function readPositions(store: StoreReader): Promise<Positions> {
  return parse((await store.metadata([KEY])).get(KEY));
}

export async function loadPositions(tx: Transaction): Promise<Positions> {
  await tx.loadMetadata([KEY]);
  return parse(tx.loadedMetadata(KEY));
}

export function writePositions(tx: Transaction, positions: Positions): void {
  const text = positions.size === 0 ? undefined : JSON.stringify([...positions]);
  if (text !== tx.loadedMetadata(KEY)) tx.writeMetadata(KEY, text);
}

export function isLive(head: Head, node: string | undefined): boolean {
  return head.nodes.some(({ id, lapsed }) => id === node && !lapsed);
}

export function statusesOf(positions: Positions, head: Head): EndpointStatus[] {
  return Array.from(positions, ([name, { node, retries, delivered, failedAttempts, lastDeliveredAt, lastError }]) => ({
    name,
    node: isLive(head, node) ? node : undefined,
    delivered,
    failedAttempts,
    retrying: retries.length,
    lastDeliveredAt,
    ...(retries[0] && { failingSince: retries[0].failingSince, lastError }),
  }));
}

/**
 * The first event that some endpoint may still need, from which on retention must keep the trail. On the way, it
 * forgets the endpoints that have long been in no node's file.
 */
export async function firstUndelivered(tx: Transaction): Promise<number> {
  const positions = await loadPositions(tx);
  for (const [name, position] of positions) {
    if (isLive(tx.head, position.node)) continue;
    const { unservedSince = tx.steady } = position;
    positions.set(name, { ...position, unservedSince });
    if (tx.steady - unservedSince < FORGET_AFTER_MS) continue;
    positions.delete(name);
    const detail = `no node has the endpoint ${name} any more, so it gets nothing from event ${firstNeeded(position)} on`;
    tx.audit(SYSTEM, { action: 'notify.drop', detail }, {});
  }
  writePositions(tx, positions);
  return Math.min(Number.MAX_SAFE_INTEGER, ...Array.from(positions.values(), firstNeeded));
}

function firstNeeded({ after, retries }: Position): number {
  return retries[0]?.sequence ?? after + 1;
}
