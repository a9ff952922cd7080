import { setTimeout as sleep } from 'node:timers/promises';
import { type AuditEvent, CHAIN_START, type ChainLink } from '../model/audit.js';
import type { Head } from '../model/head.js';
import type { StoreReader } from '../store/store.js';
import { KeySchedule } from './key-schedule.js';
import { type Fault, findStray, walkChain } from './walk.js';

export interface VerifyOptions {
  /** The key that the nodes have now. */
  readonly key?: string;
  /** The keys that the trail had before a recorded change. */
  readonly earlierKeys?: readonly string[];
  /** The head that an earlier verification gave, which the trail must still hold. */
  readonly earlier?: ChainLink;
}

export interface Verification {
  /** The last event that retention has removed. */
  readonly from: ChainLink;
  readonly head: ChainLink;
  readonly fault?: Fault;
}

/** How long a node is given to finish a commit of which only some events can be read yet. */
const SETTLE_WAITS_MS = [0, 50, 250, 1000];

export function formatLink({ sequence, hash }: ChainLink): string {
  return `${sequence}:${hash}`;
}

export function parseLink(text: string): ChainLink | undefined {
  if (text.trim() === formatLink(CHAIN_START)) return CHAIN_START;
  const [, sequence, hash] = /^([1-9]\d{0,14}):([0-9a-f]{64})$/.exec(text.trim()) ?? [];
  return hash === undefined ? undefined : { sequence: Number(sequence), hash };
}

/** Checks the trail as it stood when the call began. Nodes may add to it and prune it meanwhile. */
export async function verifyTrail(reader: StoreReader, options: VerifyOptions = {}): Promise<Verification> {
  let head = await reader.head();
  for (;;) {
    const keys = await KeySchedule.read(reader, options.key, options.earlierKeys);
    const fault = (await checkChain(reader, head, keys, options.earlier)) ?? (await checkBeyondHead(reader, keys));
    const now = fault ? await reader.head() : head;
    // Retention took events from under the walk.
    const overtaken = fault && now.prunedEvent.sequence > Math.max(head.prunedEvent.sequence, fault.sequence - 1);
    if (!overtaken) return { from: head.prunedEvent, head: head.lastEvent, fault };
    head = now;
  }
}

async function checkChain(
  reader: StoreReader,
  head: Head,
  keys: KeySchedule,
  earlier: ChainLink | undefined,
): Promise<Fault | undefined> {
  const { prunedEvent: from, lastEvent: to } = head;
  // The head is as easy to edit as the events are, so only the chain itself can vouch for where it starts.
  let vouched = formatLink(from) === formatLink(CHAIN_START);
  const visit = (event: AuditEvent): Fault | undefined => {
    vouched ||= event.action === 'audit.prune' && event.outcome === 'ok' && event.detail === formatLink(from);
    return compare(event, earlier);
  };
  const fault = await walkChain(reader, { from, to, keys }, visit);
  if (fault) return fault;
  if (!vouched) {
    const message = `the front was cut: no audit.prune event records the removal of the events up to ${from.sequence}`;
    return { sequence: from.sequence, kind: 'cut', message };
  }
  if (earlier && earlier.sequence > to.sequence) {
    const message = `the tail was cut: the trail ends at event ${to.sequence}, and once reached ${earlier.sequence}`;
    return { sequence: to.sequence + 1, kind: 'cut', message };
  }
  if (earlier && earlier.sequence > 0 && earlier.sequence < from.sequence) {
    const message = `the earlier head cannot be checked: retention has removed event ${earlier.sequence}, and all up to ${from.sequence}`;
    return { sequence: earlier.sequence, kind: 'pruned', message };
  }
  return compare(from, earlier);
}

function compare({ sequence, hash }: ChainLink, earlier: ChainLink | undefined): Fault | undefined {
  if (sequence !== earlier?.sequence || hash === earlier.hash) return undefined;
  const message = `the trail was rewritten at or before event ${sequence}: its hash is not that of the earlier head`;
  return { sequence, kind: 'rewritten', message };
}

async function checkBeyondHead(reader: StoreReader, keys: KeySchedule): Promise<Fault | undefined> {
  let fault: Fault | undefined;
  for (const waitMs of SETTLE_WAITS_MS) {
    await sleep(waitMs);
    fault = await findStray(reader, (await reader.head()).lastEvent, keys);
    if (!fault) break;
  }
  return fault;
}
