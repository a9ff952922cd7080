import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { messageOf } from '../model/errors.js';
import type { Labels } from '../model/labels.js';
import { decodeUnicode } from '../table/decode.js';
import { EVENT_TYPES, type EventType } from './contract.js';

/** The least that Standard Webhooks allows. */
const MIN_KEY_BYTES = 24;
const BASE64 = /^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$/;

const text = z.string().min(1);

const entry = z.strictObject({
  name: z
    .string()
    .regex(/^[A-Za-z0-9][\w.-]{0,62}$/, 'must be up to 63 letters, digits, dots, dashes and underscores')
    .optional(),
  url: text.optional(),
  urlEnv: text.optional(),
  secret: text.optional(),
  secretEnv: text.optional(),
  format: z.enum(['webhook', 'slack']).default('webhook'),
  events: z
    .array(z.enum(EVENT_TYPES))
    .min(1)
    .default([...EVENT_TYPES]),
  tasks: z.array(text).min(1).default(['*']),
  labels: z.record(text, z.string()).optional(),
});

const notifyFile = z.strictObject({ endpoints: z.array(entry) });

export interface EndpointSettings {
  readonly name: string;
  readonly url: URL;
  /** Each of them signs every message. */
  readonly keys: readonly Buffer[];
  readonly format: 'webhook' | 'slack';
  readonly events: readonly EventType[];
  /** Names, in which `*` stands for any text. */
  readonly tasks: readonly string[];
  readonly labels?: Labels;
}

/** Throws an Error of one line that names the fault, and quotes no URL or secret. */
export function readNotifyFile(path: string, env: NodeJS.ProcessEnv = process.env): EndpointSettings[] {
  try {
    const parsed = notifyFile.safeParse(parseJson(decodeUnicode(readFileSync(path))));
    if (!parsed.success) throw new Error(parsed.error.issues.map(describe).join('; '));
    const endpoints: EndpointSettings[] = [];
    for (const [index, given] of parsed.data.endpoints.entries()) {
      try {
        endpoints.push(settingsOf(given, endpoints, env));
      } catch (error) {
        throw new Error(`endpoints[${index}]: ${messageOf(error)}`);
      }
    }
    return endpoints;
  } catch (error) {
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new Error(`cannot use the notify file ${path}: ${missing ? 'there is no such file' : messageOf(error)}`);
  }
}

function describe({ path, message }: z.core.$ZodIssue): string {
  return `${z.core.toDotPath(path) || 'its top level'}: ${message}`;
}

/** The parser's own message quotes the text around the fault, which may be a secret. */
function parseJson(content: string): unknown {
  try {
    return JSON.parse(content);
  } catch (error) {
    const position = /at position (\d+)/.exec(messageOf(error))?.[1];
    const where = position && ` at line ${content.slice(0, Number(position)).split('\n').length}`;
    throw new Error(`it is not valid JSON${where ?? ''}`);
  }
}

function settingsOf(
  given: z.output<typeof entry>,
  earlier: readonly EndpointSettings[],
  env: NodeJS.ProcessEnv,
): EndpointSettings {
  const { format, events, tasks, labels } = given;
  const address = settingOf(given, 'url', env);
  if (address === undefined) throw new Error('it needs url or urlEnv');
  const url = URL.parse(address);
  if (url?.protocol !== 'https:' && url?.protocol !== 'http:')
    throw new Error('its URL must begin with https:// or http://');
  const secrets = settingOf(given, 'secret', env);
  if (secrets === undefined && format === 'webhook') throw new Error('a webhook needs secret or secretEnv');

  // The path of a URL may be its secret, as Slack's is, so a name shows only a digest of it.
  const twins = earlier.filter((other) => other.url.href === url.href).length;
  const name = given.name ?? `${url.hostname}-${hash('sha256', url.href).slice(0, 8)}${twins ? `-${twins + 1}` : ''}`;
  if (earlier.some((other) => other.name === name)) throw new Error(`another endpoint is named ${name}`);
  return {
    name,
    url,
    keys: secrets?.split(/\s+/).map(keyOf) ?? [],
    format,
    events: [...new Set(events)],
    tasks,
    labels,
  };
}

function settingOf(given: z.output<typeof entry>, field: 'url' | 'secret', env: NodeJS.ProcessEnv): string | undefined {
  const variable = given[`${field}Env`];
  if (variable === undefined) return given[field]?.trim();
  if (given[field] !== undefined) throw new Error(`it has both ${field} and ${field}Env`);
  if (!/^[A-Za-z_]\w*$/.test(variable) || variable.startsWith('whsec_')) {
    throw new Error(`${field}Env must be the name of an environment variable, and not its value`);
  }
  const value = env[variable]?.trim();
  if (!value) throw new Error(`the environment variable ${variable} is not set`);
  return value;
}

function keyOf(secret: string): Buffer {
  const encoded = secret.replace(/^whsec_/, '');
  const key = Buffer.from(encoded, 'base64');
  if (BASE64.test(encoded) && key.length >= MIN_KEY_BYTES) return key;
  throw new Error(
    `its secret must be whsec_ and at least ${MIN_KEY_BYTES} bytes in base64. \`taskwarden notify secret\` makes one`,
  );
}
