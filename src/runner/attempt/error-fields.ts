import { EventEmitter } from 'node:events';
import { clip } from '../../model/json.js';
import { MASK } from '../../model/secrets.js';
import type { Mask } from './mask.js';

/** An error's description has places of its own for these. */
const DESCRIBED = new Set(['name', 'message', 'stack', 'code', 'cause', 'final']);
/** HTTP clients and drivers hang their settings on their errors, with credentials that no input has marked as secret. */
const CREDENTIAL =
  /authorization|cookie|passw(or)?d|passphrase|secret|credential|connection.?string|(api|access|private).?key|token$|^(auth|pass|pwd)$/i;
const URL_PASSWORD = /(:\/\/[^\s/:@]*:)[^\s/@]+@/g;
const URL_CREDENTIAL = /([?&][\w-]{0,40}(?:key|token|secret|password|signature)=)[^\s&#]+/gi;
/** Ever stricter bounds, of which the first whose copy fits is used. */
const BOUNDS = [
  { depth: 6, members: 50, text: 2000 },
  { depth: 4, members: 20, text: 500 },
  { depth: 3, members: 10, text: 200 },
  { depth: 2, members: 10, text: 100 },
  { depth: 1, members: 10, text: 100 },
] as const;

type Bound = (typeof BOUNDS)[number];

/** The own fields of a thrown object, as the JSON text of an object of at most `maxLength` characters. */
export function errorFields(thrown: unknown, mask: Mask, maxLength: number): string | undefined {
  if (typeof thrown !== 'object' || thrown === null || Array.isArray(thrown) || ArrayBuffer.isView(thrown)) return;
  const keys = Object.keys(thrown).filter((key) => !(thrown instanceof Error && DESCRIBED.has(key)));
  for (const bound of BOUNDS) {
    const copier = new Copier(bound, mask, maxLength);
    const text = JSON.stringify(copier.fields(thrown, keys, [thrown]));
    if (copier.room >= 0 && text.length <= maxLength) return text === '{}' ? undefined : text;
  }
  return undefined;
}

/** Copies any value as JSON data. It never throws, and writes "…" for what it cuts. */
class Copier {
  constructor(
    private readonly bound: Bound,
    private readonly mask: Mask,
    /** Roughly the characters left. It ends the walk of a huge value early. */
    public room: number,
  ) {}

  fields(owner: object, keys: readonly string[], parents: readonly object[]): object {
    const entries = keys.slice(0, this.bound.members).map((key) => {
      try {
        const value: unknown = Reflect.get(owner, key);
        return [this.text(key), value && CREDENTIAL.test(key) ? MASK : this.copy(value, parents)];
      } catch {
        return [this.text(key), '[unreadable]'];
      }
    });
    if (keys.length > entries.length) entries.push(['…', `${keys.length - entries.length} more`]);
    return Object.fromEntries(entries);
  }

  private copy(value: unknown, parents: readonly object[]): unknown {
    if (--this.room < 0 || value === undefined || typeof value === 'function') return undefined;
    if (value === null || typeof value === 'boolean') return value;
    if (typeof value === 'number' && Number.isFinite(value)) return this.mask(String(value)) === MASK ? MASK : value;
    if (typeof value !== 'object') return this.text(String(value));
    if (parents.includes(value)) return '[circular]';
    // Sockets, requests and bytes are vast, say nothing to an operator, and hold raw headers.
    if (value instanceof EventEmitter || ArrayBuffer.isView(value)) return `[${value.constructor.name}]`;
    if (value instanceof Error) return this.text(`${value.name}: ${value.message}`);
    const plain: unknown = 'toJSON' in value && typeof value.toJSON === 'function' ? value.toJSON() : value;
    if (typeof plain !== 'object' || plain === null) return this.copy(plain, parents);
    return parents.length >= this.bound.depth ? '…' : this.container(plain, [...parents, value]);
  }

  private container(value: object, parents: readonly object[]): unknown {
    if (value instanceof Map || value instanceof Headers) return this.container(Object.fromEntries(value), parents);
    if (value instanceof Set) return this.container([...value], parents);
    if (!Array.isArray(value)) return this.fields(value, Object.keys(value), parents);
    const items = value.slice(0, this.bound.members).map((item) => this.copy(item, parents));
    return value.length > items.length ? [...items, `… ${value.length - items.length} more`] : items;
  }

  private text(whole: string): string {
    const masked = this.mask(whole).slice(0, 4 * this.bound.text);
    const shown = clip(
      masked.replace(URL_PASSWORD, `$1${MASK}@`).replace(URL_CREDENTIAL, `$1${MASK}`),
      this.bound.text,
    );
    this.room -= shown.length;
    return shown.toWellFormed();
  }
}
