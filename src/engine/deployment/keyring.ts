/**
 * Secret fields are encrypted with data keys, and their digests are made with a digest key. The store holds these keys,
 * encrypted once for each key in the operator's key file. So a change of that file rewrites one small record and no run,
 * and digests stay comparable across it. Each change also adds a fresh data key, so that a key which was dropped from
 * the file opens nothing that is written afterwards.
 */
import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes } from 'node:crypto';
import { digest } from '../../model/json.js';

export const KEYRING_KEY = 'keyring';

const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
/** No JSON text begins like this. */
const SEALED = /^aes:(\w+):/;

interface Contents {
  readonly digestKey: string;
  /** By id, the current one last. */
  readonly dataKeys: readonly (readonly [id: string, key: string])[];
}

export class Keyring {
  /** Leaves secrets in the clear. */
  static readonly NONE = new Keyring(undefined, []);

  /** @param openedBy The ids of the operator's keys that open it. */
  private constructor(
    private readonly contents: Contents | undefined,
    private readonly openedBy: readonly string[],
  ) {}

  /** Undefined if none of the operator's keys opens it. */
  static open(stored: string, secretKeys: readonly string[]): Keyring | undefined {
    const copies = JSON.parse(stored) as Record<string, string>;
    const key = secretKeys.find((each) => Object.hasOwn(copies, idOf(each)));
    if (key === undefined) return undefined;
    return new Keyring(JSON.parse(decrypt(derive(key, 'keyring'), copies[idOf(key)] as string)), Object.keys(copies));
  }

  get encrypts(): boolean {
    return this.contents !== undefined;
  }

  isOpenedByExactly(secretKeys: readonly string[]): boolean {
    const ids = new Set(secretKeys.map(idOf));
    return ids.size === this.openedBy.length && this.openedBy.every((id) => ids.has(id));
  }

  /** The keyring that exactly these keys open, and its text for the store. */
  rotate(secretKeys: readonly string[]): { keyring: Keyring; stored: string } {
    const contents: Contents = {
      digestKey: this.contents?.digestKey ?? randomKey(),
      dataKeys: [...(this.contents?.dataKeys ?? []), [randomBytes(4).toString('hex'), randomKey()]],
    };
    const text = JSON.stringify(contents);
    const copies = Object.fromEntries(secretKeys.map((key) => [idOf(key), encrypt(derive(key, 'keyring'), text)]));
    return { keyring: new Keyring(contents, Object.keys(copies)), stored: JSON.stringify(copies) };
  }

  seal(text: string): string {
    const [id, key] = this.contents?.dataKeys.at(-1) ?? [];
    return key === undefined ? text : `aes:${id}:${encrypt(Buffer.from(key, 'base64'), text)}`;
  }

  canUnseal(text: string): boolean {
    return !SEALED.test(text) || this.dataKeyOf(text) !== undefined;
  }

  /** Text that was stored in the clear comes back as it is. */
  unseal(text: string): string {
    if (!SEALED.test(text)) return text;
    const key = this.dataKeyOf(text);
    if (key === undefined) throw new Error('its secret fields were encrypted with a key that has been discarded');
    return decrypt(Buffer.from(key, 'base64'), text.replace(SEALED, ''));
  }

  /** A digest against which nobody can try guesses without the key, if there is one. */
  digest(text: string): string {
    if (!this.contents) return digest(text);
    return createHmac('sha256', this.contents.digestKey).update(text).digest('base64url').slice(0, 22);
  }

  private dataKeyOf(sealed: string): string | undefined {
    const wanted = SEALED.exec(sealed)?.[1];
    return this.contents?.dataKeys.find(([id]) => id === wanted)?.[1];
  }
}

function randomKey(): string {
  return randomBytes(32).toString('base64');
}

function derive(secretKey: string, purpose: string): Buffer {
  return Buffer.from(hkdfSync('sha256', secretKey, 'taskwarden', purpose, 32));
}

function idOf(secretKey: string): string {
  return derive(secretKey, 'key id').toString('hex', 0, 8);
}

function encrypt(key: Buffer, text: string): string {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, key, nonce);
  return Buffer.concat([nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()]).toString('base64');
}

function decrypt(key: Buffer, encoded: string): string {
  const bytes = Buffer.from(encoded, 'base64');
  const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES));
  decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
  return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]).toString();
}
