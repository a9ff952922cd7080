import { createReadStream } from 'node:fs';
import { type Command, Option } from 'commander';
import type { JsonObject } from '../../model/json.js';
import { DEFAULT_LIMITS } from '../../model/limits.js';
import { type Choice, quote, type Remedy, TableError } from '../../table/error.js';
import type { InputOptions } from '../../table/inputs/input-rows.js';
import { type Reading, readInputs } from '../../table/inputs/read-inputs.js';
import { UsageError } from '../exit.js';
import { failureMessage } from '../failure.js';
import { brief } from '../format.js';
import { encodingOption, rereadable } from '../input/source.js';
import { details } from '../listing.js';
import { flagName, size, wholeNumber } from '../options.js';
import { ask, canAsk, confirm, type PromptFlags } from '../prompt.js';
import { note, printable, showStatus } from '../terminal.js';
import type { Spool } from './spool.js';

export interface ReadFlags extends InputOptions, PromptFlags {
  check?: boolean;
  maxPayload: number;
  maxNesting: number;
}

export function withReading(command: Command): Command {
  const skipOrKeep = (flag: string, what: string): Option =>
    new Option(`${flag} <action>`, `for ${what}`).choices(['skip', 'keep']);
  return command
    .optionsGroup('Reading the file:')
    .option('--sheet <name>', "a workbook's sheet, by name or position")
    .addOption(encodingOption())
    .option('--delimiter <character>', 'what separates cells, or "tab"')
    .addOption(new Option('--decimal <mark>', 'the decimal mark').choices(['.', ',']))
    .addOption(new Option('--date-order <order>', 'of day, month and year').choices(['dmy', 'mdy', 'ymd']))
    .option('--time-zone <zone>', 'of times with no offset, such as Europe/Berlin')
    .option('--header-line <line>', 'the line of the column names', wholeNumber(1))
    .option('--last-line <line>', 'the last line of the table', wholeNumber(1))
    .addOption(skipOrKeep('--total-row', 'rows that look like a total'))
    .addOption(skipOrKeep('--note-row', 'rows that look like a footer or a note'))
    .addOption(skipOrKeep('--hidden-rows', 'rows that a workbook hides'))
    .addOption(skipOrKeep('--succeeded-rows', "rows that succeeded, in a batch's results"))
    .option('--include-interrupted', 'take its interrupted rows too, whose work may be done')
    .option('--ignore-unknown-columns', 'leave out columns and keys that are not fields')
    .option('--exact-text', "do not trim or normalise a cell's text")
    .option('--max-unpacked <size>', 'the most that a workbook unpacks to (default: 256MiB)', size)
    .option('--max-payload <size>', "the server's limit on an input", size, DEFAULT_LIMITS.payloadBytes)
    .option('--max-nesting <levels>', "the server's limit on nesting", wholeNumber(1), DEFAULT_LIMITS.nesting)
    .optionsGroup('Options:');
}

/** Checks every row and spools it. On a terminal it asks what the file leaves open. Throws unless all rows are good. */
export async function readFile(fileName: string, schema: JsonObject, spool: Spool, flags: ReadFlags): Promise<Reading> {
  const path = await rereadable(fileName);
  const answers = new Map<Remedy['option'], Choice['value']>();
  for (;;) {
    await spool.clear();
    const reading = await readInputs({
      bytes: () => createReadStream(path),
      fileName,
      schema,
      limits: { payloadBytes: flags.maxPayload, nesting: flags.maxNesting },
      options: { ...flags, ...Object.fromEntries(answers) },
      async accept(line, input) {
        await spool.add(line, input);
        if (spool.rows % 5000 === 0) showStatus(`Checking line ${line}`);
      },
    }).finally(() => showStatus(''));
    const { problem = '', remedy } = reading.stopped ?? {};
    if (remedy?.choices && canAsk(flags)) {
      if (answers.size === 0 && reading.columns.length > 0) note(`${describe(reading)}\n`);
      const answer = await choice(problem, remedy.option, remedy.choices);
      if (answer !== undefined && answers.get(remedy.option) !== answer) {
        answers.set(remedy.option, answer);
        continue;
      }
    }
    const { ready, remarks, remarkCount, rows } = reading;
    if (ready && (answers.size > 0 || (flags.check && canAsk({})))) note(describe(reading));
    for (const remark of listed(remarks, remarkCount)) note(printable(remark));
    if (!ready) throw refusal(reading);
    if (answers.size > 0)
      note(`To read it this way again: ${[...answers].map((answer) => asFlag(...answer)).join(' ')}`);
    if (answers.size > 0 && !flags.check)
      await confirm(`Start ${rows} ${rows === 1 ? 'row' : 'rows'}?`, 'nothing was started');
    return reading;
  }
}

async function choice(
  problem: string,
  option: string,
  choices: readonly Choice[],
): Promise<Choice['value'] | undefined> {
  note(printable(`${problem}.`));
  for (const [at, { value, meaning }] of choices.entries())
    note(`  ${at + 1}) ${asFlag(option, value)} ${printable(meaning)}`);
  return choices[Number(await ask('Choose a number, or Enter to stop:')) - 1]?.value;
}

function asFlag(option: string, value: Choice['value']): string {
  const text = printable(String(value));
  const word = /^[\w.,/-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
  return `--${flagName(option)}${value === true ? '' : ` ${word}`}`;
}

function describe({ format, encoding, delimiter, sheet, headerLine, columns, preview }: Reading): string {
  const form = [
    format,
    sheet && `sheet ${quote(sheet)}`,
    encoding,
    delimiter && `split on ${quote(delimiter)}`,
    headerLine && `header on line ${headerLine}`,
  ];
  return details({
    'Read as': printable(form.filter(Boolean).join(', ')),
    Columns: printable(
      columns.map(({ title, field }) => (title === field ? field : `${quote(title)} as ${field}`)).join(', '),
    ),
    ...Object.fromEntries(preview.map(({ line, input }) => [`Line ${line}`, brief(JSON.stringify(input))])),
  });
}

function listed(first: readonly string[], count: number): readonly string[] {
  return count > first.length ? [...first, `and ${count - first.length} more`] : first;
}

function refusal({ stopped, badRows, badRowCount }: Reading): UsageError {
  const cause = stopped ? 'the file cannot be read' : `${badRowCount} bad ${badRowCount === 1 ? 'row' : 'rows'}`;
  const last = stopped ? [failureMessage(new TableError(stopped.problem, stopped.remedy))] : [];
  return new UsageError([`${cause}, so nothing was started:`, ...listed(badRows, badRowCount), ...last].join('\n'));
}
