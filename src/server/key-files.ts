import { readFileSync } from 'node:fs';
import { messageOf } from '../model/errors.js';
import { decodeUnicode } from '../table/decode.js';

/** Any bytes are taken, always as UTF-8: reading the file another way would change the key of an existing chain. */
export function readAuditKey(file: string): string {
  return readKeyFile('--audit-key-file', file, (bytes) => bytes.toString()).trim();
}

/** One key a line. Blank lines, and lines that start with `#`, are left out. */
export function readSecretKeys(file: string): string[] {
  const lines = readKeyFile('--secret-key-file', file, decodeUnicode).split(/[\r\n]/);
  return lines.map((line) => line.trim()).filter((line) => line !== '' && !line.startsWith('#'));
}

function readKeyFile(flag: string, file: string, decode: (bytes: Buffer) => string): string {
  try {
    return decode(readFileSync(file));
  } catch (error) {
    throw new Error(`cannot read ${flag} ${file}: ${messageOf(error)}`);
  }
}
