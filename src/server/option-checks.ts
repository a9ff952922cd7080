// Each check throws a RangeError that names the flag of a bad option.
import { type Duration, formatDuration, parseDuration } from '../model/duration.js';
import { messageOf } from '../model/errors.js';

const MIN_SECRET_KEY_LENGTH = 32;

export function filled(name: string, text: string): string {
  if (text === '') throw new RangeError(`${name} must not be empty`);
  return text;
}

export function secretKeys(keys: readonly string[]): readonly string[] {
  const remedy = 'make one with `openssl rand -base64 32`';
  if (!Array.isArray(keys)) throw new RangeError('secretKeys must be an array');
  if (keys.length === 0) throw new RangeError(`--secret-key-file holds no key: ${remedy}`);
  const short = keys.findIndex((key) => key.length < MIN_SECRET_KEY_LENGTH);
  if (short === -1) return keys;
  throw new RangeError(`secret key ${short + 1} has fewer than ${MIN_SECRET_KEY_LENGTH} characters: ${remedy}`);
}

export function folders(paths: readonly string[]): string[] {
  if (paths.length === 0) throw new RangeError('--plugins must name a folder');
  return paths.map((path) => filled('--plugins', path));
}

/** Takes what Node's own flag takes: a port, a host, or both. */
export function debuggerAddress(given: true | number | string): { host: string; port: number } {
  const text = given === true ? '' : String(given).replace(/^(?=\d+$)/, ':');
  const match = /^(?:\[([\da-f:]+)\]|([\w.-]+))?(?::(\d+))?$/i.exec(text);
  if (!match) throw new RangeError(`--inspect takes a port or host:port, such as 127.0.0.1:9229, not "${given}"`);
  const [, ipv6, name = '127.0.0.1', port = '9229'] = match;
  return { host: ipv6 ?? name, port: whole('the port of --inspect', Number(port), 0, 65_535) };
}

export function whole(flag: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw new RangeError(`${flag} must be a whole number from ${min} to ${max}, not ${value}`);
}

export function span(flag: string, duration: Duration, minMs: number, maxMs = Number.MAX_SAFE_INTEGER): number {
  let ms: number;
  try {
    ms = Math.ceil(parseDuration(duration));
  } catch (error) {
    throw new RangeError(`${flag}: ${messageOf(error)}`);
  }
  if (ms < minMs) throw new RangeError(`${flag} must be at least ${formatDuration(minMs)}`);
  if (ms > maxMs) throw new RangeError(`${flag} must be at most ${Math.floor(maxMs / 86_400_000)}d`);
  return ms;
}

export function hostname(host: string): string {
  const url = /[/*@]/.test(host) ? null : URL.parse(`http://${host}`);
  if (url === null) throw new RangeError(`--allowed-hosts takes names such as jobs.example.com, not "${host}"`);
  return url.hostname;
}

export function panelUrl(text: string): URL {
  const url = URL.parse(text);
  if (url === null || !/^https?:$/.test(url.protocol) || url.username || url.password || /[?#]/.test(text)) {
    throw new RangeError(
      '--public-url takes an http or https URL with no user, query or fragment, such as https://ops.example.com/jobs/',
    );
  }
  url.pathname = url.pathname.replace(/\/*$/, '/');
  return url;
}
