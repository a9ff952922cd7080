import { randomBytes } from 'node:crypto';
import { Command, Option } from 'commander';
import { messageOf } from '../../model/errors.js';
import type { Message } from '../../notify/contract.js';
import { HttpEndpoint } from '../../notify/http-endpoint.js';
import { type EndpointSettings, readNotifyFile } from '../../notify/notify-file.js';
import { EXIT, UsageError } from '../exit.js';
import { jsonText, print, printable } from '../terminal.js';

interface TestFlags {
  notify: string;
  publicUrl: string;
  json?: boolean;
}

export function notifyCommand(): Command {
  const test = new Command('test')
    .description('Send a test message to the endpoints of a notify file, from this machine')
    .argument('[endpoint...]', 'the names of the endpoints; all by default')
    .addOption(new Option('--notify <file>', 'the notify file').env('TASKWARDEN_NOTIFY').makeOptionMandatory())
    .addOption(
      new Option('--public-url <url>', 'where the message links to')
        .env('TASKWARDEN_PUBLIC_URL')
        .default('http://127.0.0.1:8080/'),
    )
    .option('--json', 'print a line of JSON for each endpoint')
    .action(sendTest);
  const secret = new Command('secret')
    .description('Print a new secret for signing webhooks')
    .action(() => print(`whsec_${randomBytes(32).toString('base64')}`));
  return new Command('notify').description('Set up notifications').addCommand(test).addCommand(secret);
}

async function sendTest(names: string[], flags: TestFlags): Promise<void> {
  const endpoints = chosen(flags.notify, names).map((settings) => new HttpEndpoint(settings, flags.publicUrl));
  const message: Message = {
    id: `msg_test_${randomBytes(10).toString('hex')}`,
    type: 'notify.test',
    at: Date.now(),
    data: {},
  };
  await Promise.all(
    endpoints.map(async (endpoint) => {
      const { name } = endpoint;
      const failure = await endpoint.send(message);
      if (failure) process.exitCode = EXIT.failed;
      if (flags.json) await print(jsonText({ name, delivered: !failure, error: failure?.error }));
      else await print(printable(`${name}: ${failure ? `not delivered: ${failure.error}` : 'delivered'}`));
    }),
  );
}

function chosen(path: string, names: readonly string[]): EndpointSettings[] {
  let all: EndpointSettings[];
  try {
    all = readNotifyFile(path);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  if (all.length === 0) throw new UsageError(`${path} has no endpoints`);
  const known = all.map(({ name }) => name);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new UsageError(`${path} has no endpoint ${unknown}. It has ${known.join(', ')}`);
  return names.length === 0 ? all : all.filter(({ name }) => names.includes(name));
}
