import { existsSync } from 'node:fs';
import { delimiter } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { isBareNumber } from '../model/duration.js';
import { messageOf } from '../model/errors.js';
import { envFileLoader } from '../server/env-file.js';
import { readAuditKey, readSecretKeys } from '../server/key-files.js';
import { DEFAULTS, type ServerOptions } from '../server/options.js';
import { duration, size } from './options.js';
import { withoutPasswords } from './terminal.js';

interface ServeFlags extends Omit<ServerOptions, 'logger' | 'signal' | 'auditKey' | 'secretKeys'> {
  readonly auditKeyFile?: string;
  readonly secretKeyFile?: string;
  readonly envFile?: string;
  readonly logLevel: string;
}

const SWITCH_VALUE = /^(true|1|false|0|)$/i;
const ON = /^(true|1)$/i;
const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];

export function serveCommand(): Command {
  return new Command('serve')
    .description('Start a node that serves the tasks in a plugin folder')
    .addOption(flag('--env-file <file>', 'variables for the node and its tasks; may be repeated', envFile()))
    .addOption(flag('--plugins <dir...>', 'the plugin folder, or several', folders))
    .addOption(flag('--store <location>', 'a SQLite file, or a mongodb:// connection string'))
    .addOption(flag('--host <address>', 'the address to listen on'))
    .addOption(flag('--grpc-port <port>', 'the gRPC port; 0 takes a free one', count))
    .addOption(flag('--http-port <port>', 'the port of the HTTP API, the panel, probes and metrics', count))
    .addOption(
      flag('--public-url <url>', 'where people reach the panel through a proxy; its path is served as a prefix'),
    )
    .addOption(flag('--threads <count>', 'the most threads, started on demand', count))
    .addOption(flag('--lease <duration>', 'how long a silent node keeps its runs, on MongoDB', timer))
    .addOption(flag('--shutdown-grace <duration>', 'how long runs get to finish or checkpoint at shutdown', timer))
    .addOption(flag('--load-timeout <duration>', 'how long a plugin file may take to load', timer))
    .addOption(flag('--batch-idle <duration>', 'how long an open batch may sit idle', duration))
    .addOption(flag('--inspect [host:port]', 'let a debugger attach to tasks, by default on 127.0.0.1:9229', switchOr))
    .addOption(flag('--notify <file>', 'lists the webhooks and Slack channels that are told of runs and batches'))
    .addOption(flag('--log-level <level>', 'the least severe level to log').choices(LOG_LEVELS).default('info'))
    .optionsGroup('Access:')
    .addOption(flag('--auth <file>', 'the auth file, which turns access control on'))
    .addOption(flag('--allow-unauthenticated', 'listen beyond loopback without --auth'))
    .addOption(
      flag('--allowed-hosts <names>', 'more names of this node for use without --auth, comma-separated', names),
    )
    .addOption(flag('--tls-cert <file>', 'the certificate chain of both ports, in PEM'))
    .addOption(flag('--tls-key <file>', 'its private key, in PEM'))
    .addOption(flag('--tls-client-ca <file>', 'require client certificates signed by this authority'))
    .optionsGroup('History:')
    .addOption(flag('--retention <duration>', 'how long finished runs, logs and batches are kept', duration))
    .addOption(flag('--audit-retention <duration>', 'how long audit events are kept (default: for ever)', duration))
    .addOption(flag('--audit-key-file <file>', 'holds the key of the audit chain (or set TASKWARDEN_AUDIT_KEY)'))
    .addOption(flag('--change-audit-key', 'start with another audit key, or none, and record the change'))
    .addOption(flag('--secret-key-file <file>', 'holds the keys that encrypt secret fields, one a line, newest first'))
    .addOption(flag('--discard-secret-key', 'start without the key of the stored secret fields, and give them up'))
    .optionsGroup('Limits:')
    .addOption(sizeFlag('--max-request <size>', 'one request'))
    .addOption(sizeFlag('--max-payload <size>', 'one input, result or checkpoint'))
    .addOption(flag('--max-nesting <levels>', 'the depth of one input, result or checkpoint', count))
    .addOption(flag('--max-batch-items <count>', 'the items of one batch', count))
    .addOption(sizeFlag('--max-log <size>', 'the log of one run'))
    .addOption(sizeFlag('--max-file <size>', 'one uploaded or written file'))
    .addOption(flag('--max-watchers <count>', 'open watches on this node', count))
    .showSuggestionAfterError(false)
    .action(async (flags: ServeFlags, command: Command) => {
      try {
        const options = serverOptions(flags, command);
        const { runNode } = await import('../server/process.js');
        await runNode(options, flags.logLevel);
      } catch (error) {
        process.stderr.write(oneSafeLine(`error: ${messageOf(error)}`));
        process.exit(1);
      }
    });
}

function serverOptions(flags: ServeFlags, command: Command): ServerOptions {
  const { auditKeyFile, secretKeyFile, envFile: _envFile, logLevel: _logLevel, ...options } = flags;
  // Commander takes any value of a switch's variable for true, "false" included.
  const switches = command.options
    .filter((option) => option.isBoolean() && command.getOptionValueSource(option.attributeName()) === 'env')
    .map((option) => [option.attributeName(), isOn(option.envVar as string)]);
  return {
    ...options,
    ...Object.fromEntries(switches),
    auditKey: auditKeyFile === undefined ? process.env.TASKWARDEN_AUDIT_KEY?.trim() : readAuditKey(auditKeyFile),
    secretKeys: secretKeyFile === undefined ? undefined : readSecretKeys(secretKeyFile),
  };
}

function flag<T>(usage: string, description: string, parse?: (text: string, previous: T) => T): Option {
  const option = new Option(usage, description);
  option.env(`TASKWARDEN_${option.name().replaceAll('-', '_').toUpperCase()}`);
  option.default(DEFAULTS[option.attributeName() as keyof typeof DEFAULTS]);
  return parse ? option.argParser(parse) : option;
}

function sizeFlag(usage: string, description: string): Option {
  const option = flag(usage, description, size);
  return option.default(option.defaultValue, `${option.defaultValue / 2 ** 20}MiB`);
}

/** Loads each file as its flag is parsed, which is before commander reads the variables of the other flags. */
function envFile(): (file: string) => string {
  const load = envFileLoader();
  return (file) => {
    try {
      load(file);
    } catch (error) {
      throw new InvalidArgumentError(`It cannot be read: ${messageOf(error)}.`);
    }
    return file;
  };
}

/** A variable lists folders as PATH does, or with commas. A folder whose own name has such a character stays whole. */
function folders(text: string, previous: string | string[]): string[] {
  const paths = existsSync(text) ? [text] : text.split(delimiter).flatMap((part) => part.split(','));
  return Array.isArray(previous) ? [...previous, ...paths] : paths;
}

/** The variable of a flag whose value is optional needs a way to say "on" and "off". A free port is `:0`. */
function switchOr(text: string): boolean | string {
  return SWITCH_VALUE.test(text) ? ON.test(text) : text;
}

function count(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

/** Takes milliseconds too, but not so few that seconds were surely meant. */
function timer(text: string): string {
  if (isBareNumber(text) && Number(text) > 0 && Number(text) < 100) duration(text);
  return text;
}

function names(text: string, previous: string[] = []): string[] {
  return [...previous, ...text.split(/[,\s]+/).filter(Boolean)];
}

function isOn(variable: string): boolean {
  const value = process.env[variable] ?? '';
  if (!SWITCH_VALUE.test(value)) throw new Error(`${variable} must be true or false, not "${value}"`);
  return ON.test(value);
}

function oneSafeLine(text: string): string {
  const line = withoutPasswords(text).replace(/\s*\p{Cc}[\s\p{Cc}]*/gu, ' ');
  return `${line.trim()}\n`;
}
