import { Command } from 'commander';
import type { Client } from '../../client/client.js';
import { TaskwardenError } from '../../client/error.js';
import type { Task } from '../../client/records.js';
import type { JsonObject } from '../../model/json.js';
import { nearNames } from '../../model/near-names.js';
import { readText } from '../../table/text.js';
import { type ConnectionFlags, usingClient } from '../connection.js';
import { UsageError } from '../exit.js';
import { failureMessage } from '../failure.js';
import { flagName } from '../options.js';
import { note, print, printable, printableLines } from '../terminal.js';
import { inputFields } from './fields.js';
import { fieldFlag, fieldsHelp, inputFromFlags } from './flags.js';
import { parseInput } from './json.js';
import { encodingOption, rereadable } from './source.js';

interface InputFlags extends ConnectionFlags {
  input?: string;
  encoding?: string;
  help?: boolean;
}

export async function findTask(client: Client, name: string): Promise<Task> {
  const { tasks, loadErrors } = await client.listTasks();
  const task = tasks.find((candidate) => candidate.name === name);
  if (task) return task;
  const near = nearNames(
    name,
    tasks.map((candidate) => candidate.name),
  );
  const broken = loadErrors.find(({ file }) => file.startsWith(`${name}.`) || file.startsWith(`${name}/`));
  let hint = near.length > 0 ? `did you mean ${near.join(' or ')}?` : '`taskwarden tasks` lists those that you may see';
  if (broken) hint = `${broken.file} failed to load: ${broken.message}`;
  throw new TaskwardenError('not_found', 'TASK_NOT_FOUND', `no task is named "${name}": ${hint}`);
}

/** A command of the form `NAME TASK --field value`. Its help lists the task's fields. */
export function taskInputCommand<Flags extends InputFlags>(
  name: string,
  action: (client: Client, task: string, input: JsonObject, flags: Flags) => Promise<void>,
): Command {
  const command = new Command(name)
    .usage('<task> [--field value]... [options]')
    .argument('[task]', "the task's name")
    .argument('[fields...]', 'its input; --input.NAME sets a field that is named like an option')
    .option('--input <json>', 'the input as JSON, @file, or @- for stdin; fields override it')
    .addOption(encodingOption())
    .helpOption(false)
    .option('-h, --help', 'show this help, and with a task its fields')
    .allowUnknownOption();
  return command.action(async (taskName: string | undefined, args: string[], flags: Flags) => {
    if (flags.help) await print(command.helpInformation());
    if (taskName === undefined || taskName.startsWith('-')) {
      if (flags.help) return;
      throw new UsageError(`name the task first: taskwarden ${name} <task> [--field value]...`);
    }
    await usingClient(flags, async (client) => {
      const task = await findTask(client, taskName);
      const schema = inputFields(task.inputSchema);
      const taken = new Set(command.options.flatMap(({ long }) => long ?? []));
      if (flags.help) {
        return print(`${task.name}: ${printableLines(task.description, '  ')}\n\n${fieldsHelp(schema, taken)}`);
      }
      const input = { ...(await givenInput(flags)), ...inputFromFlags(args, schema) };
      for (const field of schema.fields) {
        const option = command.options.find(({ long }) => long === `--${flagName(field.name)}`);
        if (!option || command.getOptionValueSource(option.attributeName()) !== 'cli') continue;
        if (Object.hasOwn(input, field.name)) continue;
        note(printable(`note: ${option.long} is this command's own; ${fieldFlag(field.name, taken)} sets the field`));
      }
      await action(client, task.name, input, flags);
    });
  });
}

async function givenInput({ input, encoding }: InputFlags): Promise<JsonObject> {
  if (input === undefined) return {};
  const path = input.startsWith('@') ? await rereadable(input.slice(1)) : undefined;
  try {
    return parseInput(path ? await readText(path, { encoding }) : input);
  } catch (error) {
    const hint = path || input.trimStart().startsWith('{') ? '' : ' (a file is given as @path)';
    throw new UsageError(`--input: ${failureMessage(error)}${hint}`);
  }
}
