import { readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { decodeUnicode } from '../table/decode.js';

/**
 * Makes the function that loads a file of variables into this process, whose runners inherit them. As under Node's own
 * `--env-file`, the environment wins over a file, and a later file over an earlier one.
 */
export function envFileLoader(): (file: string) => void {
  const inherited = new Set(Object.keys(process.env));
  return (file) => {
    for (const [name, value] of Object.entries(parseEnv(decodeUnicode(readFileSync(file))))) {
      if (!inherited.has(name)) process.env[name] = value;
    }
  };
}
