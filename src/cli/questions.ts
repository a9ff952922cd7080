import type { Client } from '../client/client.js';
import { TaskwardenError } from '../client/error.js';
import type { Run, Wait } from '../client/records.js';
import type { Json, JsonObject } from '../model/json.js';
import { TableError } from '../table/error.js';
import { inputFields, type Shape, valueShape } from '../table/inputs/fields.js';
import { PATIENT } from './connection.js';
import { failureMessage } from './failure.js';
import { kindsOf, valueFromText } from './input/flags.js';
import { ask, canAsk, type PromptFlags } from './prompt.js';
import { jsonText, note, printable, printableLines } from './terminal.js';

export type OpenQuestion = NonNullable<Wait['question']> & { readonly name: string };

export function openQuestions({ waits }: Run): OpenQuestion[] {
  return waits.flatMap(({ name, question }) => (question ? [{ ...question, name }] : []));
}

export function questionText(runId: string, { name, text, schema = {}, approver, expiresAt }: OpenQuestion): string {
  const word = /^[\w.:/-]+$/.test(name) ? name : `'${printable(name).replaceAll("'", "'\\''")}'`;
  const { fields } = inputFields(schema);
  const form =
    fields.length > 0
      ? `'{${fields.map((field) => `${jsonText(field.name)}: <${kindsOf(field)}>`).join(', ')}}'`
      : `<${kindsOf(valueShape(schema))}>`;
  return [
    `Question: ${printableLines(text, '  ')}`,
    `  ${approver ? 'A second person, with the role of approver, must answer' : 'Answer'}${expiresAt ? ` by ${expiresAt}` : ''}:`,
    `  taskwarden answer ${runId} ${word} ${printable(form)}`,
  ].join('\n');
}

/** Asks on the terminal until the server takes an answer. Resolves to nothing if the user gives none. */
export async function promptForAnswer(
  client: Client,
  runId: string,
  question: OpenQuestion,
  options: { reason?: string; signal?: AbortSignal },
): Promise<Run | undefined> {
  const { name, schema = {} } = question;
  if (valueShape(schema).secret) {
    note('  The answer is secret, and the terminal would show it. Give it as @file.');
    return undefined;
  }
  for (;;) {
    try {
      const answer = await typedAnswer(schema, options.signal);
      return answer === undefined
        ? undefined
        : await client.answerRun(runId, name, answer, { ...PATIENT, reason: options.reason });
    } catch (error) {
      if (!(error instanceof TableError || (error instanceof TaskwardenError && error.code === 'invalid_argument')))
        throw error;
      note(printableLines(failureMessage(error), '  '));
    }
  }
}

/** An object is asked for a field at a time. An empty line leaves an optional field out, and otherwise gives no answer. */
async function typedAnswer(schema: JsonObject, signal: AbortSignal | undefined): Promise<Json | undefined> {
  const read = async (label: string, shape: Shape): Promise<Json | undefined> => {
    const text = signal?.aborted ? '' : await ask(printable(`${label} <${kindsOf(shape)}>:`), signal);
    return text === '' ? undefined : valueFromText(shape, text, label);
  };
  const { fields } = inputFields(schema);
  if (fields.length === 0) return read('Answer', valueShape(schema));
  const entries: [string, Json][] = [];
  for (const field of fields.toSorted((a, b) => Number(b.required) - Number(a.required))) {
    const value = await read(field.required ? field.name : `${field.name} (optional)`, field);
    if (value !== undefined) entries.push([field.name, value]);
    else if (field.required) return undefined;
  }
  return entries.length === 0 || signal?.aborted ? undefined : Object.fromEntries(entries);
}

/** Shows each question of a run that is being followed. On a terminal it prompts, until someone else has answered. */
export class QuestionPrompts {
  readonly #shown = new Map<string, AbortController>();
  #prompting: Promise<void> = Promise.resolve();

  constructor(
    private readonly client: Client,
    private readonly flags: PromptFlags,
  ) {}

  update(run: Run): void {
    const open = openQuestions(run);
    for (const [name, closed] of this.#shown) {
      if (open.some((question) => question.name === name)) continue;
      closed.abort();
      this.#shown.delete(name);
    }
    for (const question of open.filter(({ name }) => !this.#shown.has(name))) {
      const closed = new AbortController();
      this.#shown.set(question.name, closed);
      this.#prompting = this.#prompting
        .then(() => this.#show(run, question, closed.signal))
        .catch((error: unknown) =>
          note(printableLines(`The question is not answered: ${failureMessage(error)}`, '  ')),
        );
    }
  }

  close(): void {
    for (const closed of this.#shown.values()) closed.abort();
  }

  async #show(run: Run, question: OpenQuestion, signal: AbortSignal): Promise<void> {
    // A watch replays the past, and with it questions that have been answered.
    const isOpen = openQuestions(await this.client.getRun(run.id, PATIENT)).some(({ name }) => name === question.name);
    if (!isOpen || signal.aborted) return;
    note(questionText(run.id, question));
    if (!canAsk(this.flags) || (question.approver && (await this.client.getCaller()).actor === run.actor)) return;
    await promptForAnswer(this.client, run.id, question, { signal });
  }
}
