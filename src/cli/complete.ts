import { Command, type Option } from 'commander';
import type { Client } from '../client/client.js';
import { inputFields } from '../table/inputs/fields.js';
import { COMMANDS, moveLeadingOptions } from './command-list.js';
import { type ConnectionFlags, usingClient, withConnection } from './connection.js';
import { fieldFlag } from './input/flags.js';
import { TaskCommand } from './input/task-command.js';

/** A shell puts an offer on the command line as it is, and a task's author chose its fields. */
const PLAIN_WORD = /^[\p{L}\p{N}_.:/+-]+$/u;

type Lookup = (client: Client, call: { signal: AbortSignal; retryFor: number }) => Promise<string[]>;

const tasks: Lookup = async (client, call) => (await client.listTasks(call)).tasks.map(({ name }) => name);
const runs: Lookup = async (client, call) =>
  (await client.listRuns({ ...call, pageSize: 20 })).runs.map(({ id }) => id);
const batches: Lookup = async (client, call) =>
  (await client.listBatches({ ...call, pageSize: 20 })).batches.map(({ id }) => id);

/** What the last of a command line's words could be. A server that is slow or away only shortens the list. */
export async function complete(words: readonly string[]): Promise<string[]> {
  const current = words.at(-1) ?? '';
  const offers = await offersAfter(words.slice(0, -1), current);
  return [...new Set(offers)].filter((offer) => offer.startsWith(current) && PLAIN_WORD.test(offer));
}

async function offersAfter(typed: readonly string[], current: string): Promise<string[]> {
  const entries = new Map(Object.values(COMMANDS).flatMap((group) => Object.entries(group)));
  const [name = '', ...args] = moveLeadingOptions(typed);
  const load = entries.get(name)?.[1];
  if (!load) return name === '' || name === 'help' || name.startsWith('-') ? [...entries.keys()] : [];
  const parent = await load();
  const command = parent.commands.find((child) => child.name() === typed[typed.indexOf(name) + 1]) ?? parent;
  const lookUp = async (lookup: Lookup): Promise<string[]> => {
    let found: string[] = [];
    const flags = withConnection(new Command()).allowUnknownOption().allowExcessArguments().exitOverride();
    await usingClient(flags.parse(args, { from: 'user' }).opts<ConnectionFlags>(), async (client) => {
      found = await lookup(client, { signal: AbortSignal.timeout(2000), retryFor: 0 });
    }).catch(() => {});
    return found;
  };
  const optionOf = (word: string | undefined): Option | undefined =>
    word === undefined ? undefined : command.options.find(({ long, short }) => word === long || word === short);
  const operands = args
    .filter((word, at) => !word.startsWith('-') && !optionOf(args[at - 1])?.required)
    .slice(command === parent ? 0 : 1);
  const previous = typed.at(-1);

  const [task] = command instanceof TaskCommand ? operands : [];
  const fieldOffers = !task
    ? []
    : await lookUp(async (client, call) => {
        const schema = (await client.listTasks(call)).tasks.find((candidate) => candidate.name === task)?.inputSchema;
        const { fields } = inputFields(schema ?? {});
        const open = fields.find((field) => fieldFlag(field.name) === previous && !field.types.has('boolean'));
        if (open) return [...open.choices, ...open.item().choices].map(String);
        return optionOf(previous)?.required ? [] : fields.map((field) => fieldFlag(field.name));
      });
  if (fieldOffers.length > 0 && !current.startsWith('-')) return fieldOffers;

  const option = optionOf(previous);
  if (option?.required) {
    const lookup = { '--task': tasks, '--run': runs, '--parent': runs, '--batch': batches }[option.long ?? ''];
    return lookup ? lookUp(lookup) : (option.argChoices ?? []);
  }
  if (current.startsWith('-'))
    return [...fieldOffers, ...command.options.flatMap(({ long, hidden }) => (long && !hidden ? [long] : []))];
  if (command.commands.length > 0) return command.commands.map((child) => child.name());
  const argument = command.registeredArguments[operands.length];
  const lookup = { task: tasks, run: /^\d/.test(current) ? runs : tasks, batch: batches }[argument?.name() ?? ''];
  return lookup ? lookUp(lookup) : (argument?.argChoices ?? []);
}
