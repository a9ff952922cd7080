import { auditKeyId, chainHash, formatKeyChange, KEY_CHANGE, NO_AUDIT_KEY } from '../../model/audit.js';
import { SYSTEM } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';
import type { Head } from '../../model/head.js';
import { sleep } from '../clock.js';
import { KEYRING_KEY, Keyring } from '../deployment/keyring.js';
import type { EngineOptions } from '../options.js';
import type { Transaction } from '../transaction/transaction.js';

/** Long enough for every live node to send two heartbeats. */
const LISTEN_MS = 2500;

/** Sees that this node writes only with the store's own audit key and secret key, and changes them where asked to. */
export class Keys {
  private readonly auditKeyId: string;
  /** Keys change only in a node's first commit. */
  private established = false;
  private opened: { readonly keyringIn: number | undefined; readonly keyring: Keyring | undefined } = {
    keyringIn: undefined,
    keyring: Keyring.NONE,
  };

  constructor(private readonly options: EngineOptions) {
    this.auditKeyId = auditKeyId(options.auditKey);
  }

  /** A node that is running could not follow these changes, and would lose its runs. */
  async assertNoNodeIsLeftBehind(): Promise<void> {
    const { store, clock } = this.options;
    if (store.exclusive || !(await this.disruptiveChange(await store.head()))) return;
    const before = await store.heartbeats();
    if (before.length > 0) await sleep(clock, LISTEN_MS);
    const [after, head] = await Promise.all([store.heartbeats(), store.head()]);
    const live = after.find(({ node, beat }) => before.some((each) => each.node === node && each.beat < beat));
    const change = live && head.nodes.some(({ id }) => id === live.node) && (await this.disruptiveChange(head));
    if (change) throw refusal('OTHER_NODES_RUNNING', `stop every other node before ${change}: ${live.node} is running`);
  }

  /** Throws if this node must not write on top of that head. */
  async check(head: Head): Promise<Keyring> {
    if (head.auditKeyId !== this.auditKeyId) await this.checkAuditKey(head);
    const keyring = head.keyringIn === this.opened.keyringIn ? this.opened.keyring : await this.keyringAt(head);
    if (keyring) return keyring;
    if (!this.established && this.options.discardSecretKey) return Keyring.NONE;
    const problem = this.options.secretKeys ? 'no key in --secret-key-file opens them' : 'this node has no key';
    const remedy = 'give the key that the other nodes have, or if it is lost, start once with --discard-secret-key';
    throw refusal('WRONG_SECRET_KEY', `the secrets in the store are encrypted, and ${problem}: ${remedy}`);
  }

  /** It must come before any other audit event of the transaction. */
  async establish(tx: Transaction): Promise<void> {
    if (this.established) return;
    const { secretKeys } = this.options;
    const storedId = await this.storedAuditKeyId(tx.base.head);
    if (storedId !== this.auditKeyId) {
      tx.audit(SYSTEM, { action: KEY_CHANGE, detail: formatKeyChange(storedId, this.auditKeyId) }, {});
    }
    tx.head.auditKeyId = this.auditKeyId;

    const discards = tx.head.keyringIn !== undefined && !tx.keyring.encrypts;
    if (discards || (secretKeys && !tx.keyring.isOpenedByExactly(secretKeys))) {
      const rotated = secretKeys && tx.keyring.rotate(secretKeys);
      const what = tx.keyring.encrypts ? 'changed the keys' : 'turned encryption on';
      tx.audit(SYSTEM, { action: 'secrets.key', detail: discards ? 'discarded the earlier key' : what }, {});
      tx.keyring = rotated?.keyring ?? Keyring.NONE;
      tx.writeMetadata(KEYRING_KEY, rotated?.stored);
      tx.head.keyringIn = rotated && tx.head.commit;
    }
    tx.afterCommit(() => {
      this.established = true;
    });
  }

  private async disruptiveChange(head: Head): Promise<string | undefined> {
    const keyring = await this.check(head);
    if ((await this.storedAuditKeyId(head)) !== this.auditKeyId) return 'you change the audit key';
    if (keyring.encrypts) return undefined;
    if (head.keyringIn !== undefined) return 'you discard the secret key';
    return this.options.secretKeys && 'you first give a secret key';
  }

  private async checkAuditKey(head: Head): Promise<void> {
    const storedId = await this.storedAuditKeyId(head);
    if (storedId === this.auditKeyId || (!this.established && this.options.changeAuditKey)) return;
    let problem = "the audit key is not the trail's";
    if (storedId === NO_AUDIT_KEY) problem = 'the audit trail has no key, and this node has one';
    if (this.auditKeyId === NO_AUDIT_KEY) problem = 'the audit trail has a key, and this node has none';
    const remedy = 'check --audit-key-file, or to change the key and record that, start once with --change-audit-key';
    throw refusal('WRONG_AUDIT_KEY', `${problem}: ${remedy}`);
  }

  /** Format 1 does not name its key, so there the key is tried on the last event. */
  private async storedAuditKeyId({ auditKeyId: stored, lastEvent, prunedEvent }: Head): Promise<string> {
    if (stored !== undefined || lastEvent.sequence === 0) return stored ?? this.auditKeyId;
    const query = { after: prunedEvent.sequence, before: lastEvent.sequence + 1, newestFirst: true, limit: 2 };
    const [last, previous = prunedEvent] = (await this.options.store.events(query)).entries;
    const fits = (key: string | undefined): boolean => !last || chainHash(previous.hash, last, key) === last.hash;
    if (fits(this.options.auditKey)) return this.auditKeyId;
    return fits(undefined) ? NO_AUDIT_KEY : 'unknown';
  }

  private async keyringAt({ keyringIn }: Head): Promise<Keyring | undefined> {
    const { store, secretKeys = [] } = this.options;
    const stored = keyringIn === undefined ? undefined : (await store.metadata([KEYRING_KEY])).get(KEYRING_KEY);
    this.opened = { keyringIn, keyring: stored === undefined ? Keyring.NONE : Keyring.open(stored, secretKeys) };
    return this.opened.keyring;
  }
}

function refusal(reason: string, message: string): ServiceError {
  return new ServiceError('failed_precondition', reason, message);
}
