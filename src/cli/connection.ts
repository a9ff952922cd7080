import { readFileSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Client } from '../client/client.js';
import { TaskwardenError } from '../client/error.js';
import { messageOf } from '../model/errors.js';
import { UsageError } from './exit.js';

export interface ConnectionFlags {
  server: string;
  tokenFile?: string;
  tls?: boolean;
  tlsCa?: string;
  tlsClientCert?: string;
  tlsClientKey?: string;
  json?: boolean;
}

/** For calls after the first has shown that the address is right: long enough to outlast a restart. */
export const PATIENT = { retryFor: '2m' } as const;

/** Adds the options that every command which calls a server takes. */
export function withConnection(command: Command): Command {
  const variable = (flags: string, description: string, name: string): Option =>
    new Option(flags, description).env(`TASKWARDEN_${name}`);
  return command
    .option('--json', 'print JSON, one value a line')
    .addOption(new Option('-o <format>', 'as --json').choices(['json']).argParser(outputFormat))
    .on('option:o', () => command.setOptionValue('json', true))
    .addOption(new Option('--token <token>').hideHelp().argParser(refuseToken))
    .optionsGroup('Connection:')
    .addOption(variable('--server <host:port>', 'the gRPC port', 'SERVER').default('127.0.0.1:50051'))
    .addOption(variable('--token-file <file>', 'holds the token, in place of TASKWARDEN_TOKEN', 'TOKEN_FILE'))
    .option('--tls', 'use TLS, as https://host:port, --tls-ca and --tls-client-cert also do')
    .addOption(variable('--tls-ca <file>', 'trust this PEM certificate', 'TLS_CA'))
    .addOption(variable('--tls-client-cert <file>', 'the certificate for mutual TLS', 'TLS_CLIENT_CERT'))
    .addOption(variable('--tls-client-key <file>', 'its private key', 'TLS_CLIENT_KEY'))
    .optionsGroup('Options:');
}

function outputFormat(text: string): string {
  if (text === 'json') return text;
  throw new InvalidArgumentError('The only format is json. Where a command can write a file, that is --output.');
}

/** Throws no error of Commander's, which would repeat the token. */
function refuseToken(): never {
  throw new UsageError(
    "there is no --token, since other users and the shell's history can read a command line. Put the token in TASKWARDEN_TOKEN, or in a file that --token-file names",
  );
}

export async function usingClient(flags: ConnectionFlags, work: (client: Client) => Promise<void>): Promise<void> {
  // Loaded late so that help does not wait for gRPC.
  const { createClient } = await import('../client/client.js');
  const ca = readOptionFile('--tls-ca', flags.tlsCa);
  const cert = readOptionFile('--tls-client-cert', flags.tlsClientCert);
  const key = readOptionFile('--tls-client-key', flags.tlsClientKey);
  const client = createClient({
    address: flags.server,
    token: readOptionFile('--token-file', flags.tokenFile) ?? process.env.TASKWARDEN_TOKEN,
    tls: flags.tls || ca || cert || key ? { ca, cert, key } : undefined,
    retryFor: '1s',
  });
  try {
    await work(client);
  } finally {
    client.close();
  }
}

/** A server of the first release ignores the fields that it does not know: it would start at once what is meant for later. */
export async function requireUpgradedServer(client: Client, options: string): Promise<void> {
  await client.listNodes().catch((error: unknown) => {
    if (!(error instanceof TaskwardenError) || error.code !== 'unimplemented') return;
    throw new UsageError(`the server is too old for ${options}, and would ignore them`);
  });
}

/** The trimmed text of the file that an option names, if it names one. */
export function readOptionFile(flag: string, path: string | undefined): string | undefined {
  if (!path) return undefined;
  let text: string;
  try {
    text = readFileSync(path, 'utf8').trim();
  } catch (error) {
    throw new UsageError(`cannot read ${flag}: ${messageOf(error)}`);
  }
  if (text === '') throw new UsageError(`${flag} ${path} is empty`);
  return text;
}
