import { type AuditEvent, type ChainLink, chainHash } from '../model/audit.js';
import type { StoreReader } from '../store/store.js';
import type { KeySchedule } from './key-schedule.js';

const PAGE = 1000;

export interface Fault {
  /** The first place in the trail that cannot be trusted. */
  readonly sequence: number;
  readonly kind: 'edited' | 'removed' | 'inserted' | 'reordered' | 'key' | 'cut' | 'rewritten' | 'pruned';
  readonly message: string;
}

export interface Stretch {
  /** The link before its first event. */
  readonly from: ChainLink;
  readonly to: ChainLink;
  readonly keys: KeySchedule;
}

/** Recomputes the chain, a page at a time, and shows each sound event to `visit`, which may find a fault of its own. */
export async function walkChain(
  reader: StoreReader,
  stretch: Stretch,
  visit: (event: AuditEvent) => Fault | undefined,
): Promise<Fault | undefined> {
  const { from, to, keys } = stretch;
  let link = from;
  for (let more = true; more; ) {
    // With no bound at the very start, an event numbered 0 or less is seen too.
    const page = await reader.events({ after: link.sequence || undefined, before: to.sequence + 1, limit: PAGE });
    for (const event of page.entries) {
      const sound = event.sequence === link.sequence + 1 && follows(link, event, keys.keyAt(event.sequence));
      const fault = sound ? visit(event) : await diagnose(reader, stretch, link, event);
      if (fault) return fault;
      link = event;
    }
    more = page.more;
  }
  if (link.sequence < to.sequence) return removed(link.sequence + 1, to.sequence);
  if (link.sequence === to.sequence && link.hash === to.hash) return undefined;
  const message = `event ${to.sequence} was edited: its hash is not the one in the store's head`;
  return { sequence: to.sequence, kind: 'edited', message };
}

/** Past the head, the store may hold a commit that a node is still writing, or died writing. Its events fit the chain. */
export async function findStray(reader: StoreReader, head: ChainLink, keys: KeySchedule): Promise<Fault | undefined> {
  let link = head;
  for (let more = true; more; ) {
    const page = await reader.events({ after: link.sequence, limit: PAGE });
    for (const event of page.entries) {
      const sequence = link.sequence + 1;
      if (event.sequence !== sequence || !follows(link, event, keys.keyAt(sequence))) {
        const message = `an event numbered ${event.sequence} was inserted after the last, which is ${link.sequence}`;
        return { sequence, kind: 'inserted', message };
      }
      link = event;
    }
    more = page.more;
  }
  return undefined;
}

/** Whether an event was written straight after a link, whatever number it has now. */
function follows(link: ChainLink, event: AuditEvent, key: string | undefined): boolean {
  return chainHash(link.hash, { ...event, sequence: link.sequence + 1 }, key) === event.hash;
}

function removed(sequence: number, last: number): Fault {
  const message = sequence === last ? `event ${sequence} was removed` : `events ${sequence} to ${last} were removed`;
  return { sequence, kind: 'removed', message };
}

/** Says what became of the event after `link`, given that `found` stands in its place. */
async function diagnose(reader: StoreReader, stretch: Stretch, link: ChainLink, found: AuditEvent): Promise<Fault> {
  const { from, keys } = stretch;
  const sequence = link.sequence + 1;
  const key = keys.keyAt(sequence);
  const fault = (kind: Fault['kind'], message: string): Fault => ({ sequence, kind, message });
  if (!Number.isInteger(found.sequence) || found.sequence < sequence) {
    return fault('inserted', `an event numbered ${found.sequence} was inserted before event ${sequence}`);
  }

  const missing = keys.missingAt(sequence);
  if (missing) return fault('key', `event ${sequence} has the earlier key ${missing}: give it as --earlier-key-file`);

  const { entries: later } = await reader.events({ after: link.sequence, limit: PAGE });
  const movedTo = later.findIndex((event) => follows(link, event, key));
  const moved = later[movedTo];
  if (moved) {
    const successor = later.find((event) => follows({ sequence, hash: moved.hash }, event, key));
    const swapped = (successor !== undefined && successor !== later[movedTo + 1]) || movedTo === 0;
    return swapped
      ? fault('reordered', `event ${sequence} was moved to position ${moved.sequence}`)
      : fault(
          'inserted',
          `an event was inserted or moved to position ${sequence}, and the true one is now ${moved.sequence}`,
        );
  }
  if (found.sequence > sequence) return removed(sequence, found.sequence - 1);

  const mismatch = `event ${sequence} does not match its hash`;
  if (link !== from && !keys.changesAt(sequence)) {
    return fault('edited', `${mismatch}: it was edited, unless the event before it was rewritten or taken out`);
  }
  if (key !== undefined && follows(link, found, undefined)) {
    return fault('key', `${mismatch}: the trail was begun without a key, or rewritten by someone who lacks it`);
  }
  // Where the next event fits the same key, the key is right.
  if (later[1] && follows(found, later[1], key)) return fault('edited', `${mismatch}: it was edited`);
  const cause = key === undefined ? 'the trail has a key, and none was given' : 'the key is wrong';
  return fault(
    'key',
    `${mismatch}, and it is the first${link === from ? '' : ' after a change of key'}: probably ${cause}; otherwise it was edited`,
  );
}
