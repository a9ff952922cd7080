import type { Command, Option } from 'commander';
import type { Client } from '../../client/client.js';
import { TaskwardenError } from '../../client/error.js';
import type { Task } from '../../client/records.js';
import type { JsonObject } from '../../model/json.js';
import { MASK } from '../../model/secrets.js';
import { withUtcTimes } from '../../table/inputs/date-field.js';
import { type InputFields, inputFields } from '../../table/inputs/fields.js';
import { parseInput } from '../../table/inputs/json.js';
import { type ConnectionFlags, usingClient } from '../connection.js';
import { UsageError } from '../exit.js';
import { failureMessage } from '../failure.js';
import { uploadPaths } from '../files/upload.js';
import { findTask } from '../find.js';
import { flagName } from '../options.js';
import { canAsk, confirm, type PromptFlags, yesOption } from '../prompt.js';
import { jsonText, note, print, printable, printableLines } from '../terminal.js';
import { fieldFlag, fieldsHelp, inputFromFlags } from './flags.js';
import { encodingOption, readText } from './source.js';
import { OPTION_PREFIX, RESERVED_FLAGS, TaskCommand } from './task-command.js';

interface InputFlags extends ConnectionFlags, PromptFlags {
  input?: string;
  encoding?: string;
  help?: boolean;
}

/** A command of the form `NAME TASK --field value`. Its help leads with the task's fields. */
export function taskInputCommand<Flags extends InputFlags>(
  name: string,
  action: (client: Client, task: string, input: JsonObject, flags: Flags) => Promise<void>,
): Command {
  const command = new TaskCommand(name)
    .usage('<task> [--field value]... [options]')
    .argument('[task]', "the task's name")
    .argument('[fields...]', 'its input; --input.NAME always sets a field, and --option.NAME an option')
    .option('--input <json>', 'the input as JSON, @file, or @- for stdin; fields override it')
    .addOption(encodingOption())
    .addOption(yesOption())
    .helpOption(false)
    .option('-h, --help', 'show this help, and with a task its fields')
    .allowUnknownOption();
  return command.action(async (taskName: string | undefined, args: string[], first: Flags) => {
    if (taskName === undefined || taskName.startsWith('-')) {
      if (first.help) return print(command.helpInformation().trimEnd());
      command.takeOptions([taskName ?? '', ...args], { fields: [], hasSecrets: false });
      throw new UsageError(`name the task first: taskwarden ${name} <task> [--field value]...`);
    }
    await usingClient(first, async (client) => {
      const task = await findTask(client, taskName).catch(async (error: unknown) => {
        if (first.help) await print(command.helpInformation());
        // A server that wants a token shows no fields, and `--token` is then the likely mistake.
        else if (isUnauthenticated(error)) command.takeOptions(args, { fields: [], hasSecrets: false });
        throw error;
      });
      const schema = inputFields(task.inputSchema);
      if (first.help) return print(taskHelp(command, task, schema));
      const fromFlags = inputFromFlags(command.takeOptions(args, schema), schema);
      const flags = command.opts<Flags>();
      const given = await givenInput(flags, schema);
      remarkOnShadowedFields(command, schema, { ...given, ...fromFlags });
      await confirmUndeclared(task.name, fromFlags, schema, flags);
      const input = { ...given, ...(await uploadPaths(client, task.name, fromFlags, schema)) };
      await action(client, task.name, withUtcTimes(input, schema), flags);
    });
  });
}

function isUnauthenticated(error: unknown): boolean {
  return error instanceof TaskwardenError && error.code === 'unauthenticated';
}

function taskHelp(command: Command, task: Task, schema: InputFields): string {
  const help = command.createHelp();
  const taken = new Set(schema.fields.map(({ name }) => fieldFlag(name)));
  const optionTerm = ({ long = '', flags }: Option): string =>
    taken.has(long) ? flags.replace('--', OPTION_PREFIX) : flags;
  const general = command.configureHelp({ optionTerm }).helpInformation();
  return [
    help.boxWrap(`${task.name}: ${printableLines(task.description, '  ')}`, process.stdout.columns || 80),
    `Usage: taskwarden ${command.name()} ${task.name} [--field value]... [options]`,
    fieldsHelp(schema),
    general.slice(general.indexOf('Options:')).trimEnd(),
  ].join('\n\n');
}

function remarkOnShadowedFields(command: Command, { fields }: InputFields, input: JsonObject): void {
  for (const { name } of fields) {
    const option = command.options.find(({ long = '' }) => long === `--${flagName(name)}` && RESERVED_FLAGS.has(long));
    if (!option || command.getOptionValueSource(option.attributeName()) !== 'cli' || Object.hasOwn(input, name))
      continue;
    note(printable(`note: ${option.long} is this command's own; ${fieldFlag(name)} sets the field`));
  }
}

/** A task that takes any field cannot refuse a mistyped one, and would run without it. */
async function confirmUndeclared(
  task: string,
  fromFlags: JsonObject,
  { fields, undeclared }: InputFields,
  flags: PromptFlags,
): Promise<void> {
  const keys = Object.keys(fromFlags).filter((key) => !fields.some(({ name }) => name === key));
  if (keys.length === 0) return;
  const shown = Object.fromEntries(keys.map((key) => [key, undeclared?.(key).secret ? MASK : fromFlags[key]]));
  note(`note: sending ${jsonText(shown)} as input.\n  The task ${task} declares no such field, so it may ignore this.`);
  if (canAsk(flags)) await confirm('Go on?', 'nothing was sent');
}

async function givenInput({ input, encoding }: InputFlags, schema: InputFields): Promise<JsonObject> {
  if (input === undefined) return {};
  const isFile = input.startsWith('@');
  try {
    return parseInput(isFile ? await readText(input.slice(1), { encoding, hasSecrets: schema.hasSecrets }) : input);
  } catch (error) {
    const several = /after JSON|must be a JSON object|workbook/.test(failureMessage(error))
      ? ' For several inputs, use taskwarden batch.'
      : '';
    const hint = isFile || input.trimStart().startsWith('{') ? several : ' A file is given as @path.';
    throw new UsageError(`--input: ${failureMessage(error)}${hint}`);
  }
}
