import { type AuditEvent, auditKeyId, KEY_CHANGE, NO_AUDIT_KEY, parseKeyChange } from '../model/audit.js';
import type { StoreReader } from '../store/store.js';

/**
 * Says which key hashed each stretch of the trail. The last stretch must have the present key. Each of its hashes covers
 * all that came before, so someone who lacks that key can forge neither an earlier stretch nor a change of key.
 */
export class KeySchedule {
  /** @param earlier The stretches before the last, in order, each with the sequence at which the next begins. */
  private constructor(
    private readonly earlier: readonly { readonly before: number; readonly keyId: string }[],
    private readonly present: string | undefined,
    private readonly byId: ReadonlyMap<string, string | undefined>,
  ) {}

  static async read(
    reader: StoreReader,
    present: string | undefined,
    earlierKeys: readonly string[] = [],
  ): Promise<KeySchedule> {
    const changes: AuditEvent[] = [];
    for (let more = true; more; ) {
      const page = await reader.events({ action: KEY_CHANGE, after: changes.at(-1)?.sequence, limit: 1000 });
      changes.push(...page.entries);
      more = page.more;
    }
    const earlier = changes.flatMap(({ sequence, outcome, detail }) => {
      const change = outcome === 'ok' ? parseKeyChange(detail) : undefined;
      return change ? [{ before: sequence, keyId: change.fromId }] : [];
    });
    const byId = new Map([undefined, present, ...earlierKeys].map((key) => [auditKeyId(key), key]));
    return new KeySchedule(earlier, present, byId);
  }

  keyAt(sequence: number): string | undefined {
    const keyId = this.earlierKeyId(sequence);
    return keyId === undefined ? this.present : this.byId.get(keyId);
  }

  /** The id of the key that an event needs, if that is an earlier key which was not given. */
  missingAt(sequence: number): string | undefined {
    const keyId = this.earlierKeyId(sequence) ?? NO_AUDIT_KEY;
    return this.byId.has(keyId) ? undefined : keyId;
  }

  /** Whether an event is the first that its key hashed. */
  changesAt(sequence: number): boolean {
    return this.earlier.some(({ before }) => before === sequence);
  }

  private earlierKeyId(sequence: number): string | undefined {
    return this.earlier.find(({ before }) => sequence < before)?.keyId;
  }
}
