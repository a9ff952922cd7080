import { Command } from 'commander';
import type { Client } from '../../client/client.js';
import type { Run } from '../../client/records.js';
import type { Json } from '../../model/json.js';
import { valueShape } from '../../table/inputs/fields.js';
import { parseJson } from '../../table/inputs/json.js';
import { type ConnectionFlags, PATIENT, usingClient, withConnection } from '../connection.js';
import { UsageError } from '../exit.js';
import { findRun, RUN_ARGUMENT } from '../find.js';
import { runStatus } from '../format.js';
import { valueFromText } from '../input/flags.js';
import { readText } from '../input/source.js';
import { reasonOption } from '../options.js';
import { canAsk } from '../prompt.js';
import { type OpenQuestion, openQuestions, promptForAnswer, questionText } from '../questions.js';
import { jsonText, note, print } from '../terminal.js';

interface AnswerFlags extends ConnectionFlags {
  early?: boolean;
  reason?: string;
  requestId?: string;
}

export function answerCommand(): Command {
  const command = new Command('answer')
    .argument('<run>', RUN_ARGUMENT)
    .argument('[name]', "the question's name")
    .argument('[answer]', "typed by the question's schema; @file or @- holds it as JSON")
    .option('--early', 'answer a question that the run has not asked yet')
    .addOption(reasonOption())
    .option('--request-id <id>', 'repeating the command with this id answers once');
  return withConnection(command).action(
    (given: string, name: string | undefined, text: string | undefined, flags: AnswerFlags) =>
      usingClient(flags, async (client) => {
        const run = await findRun(client, given, 'batches show');
        const open = openQuestions(run).filter((question) => name === undefined || question.name === name);
        const [question] = open;
        // The server keeps an answer under any name, so a mistyped one would seem to have worked.
        if (!question && !((flags.early || flags.requestId) && text !== undefined)) throw notAsked(run, name);
        if (name === undefined || text === undefined) return report(await prompt(client, run, open, flags), flags);
        if (question?.approver && !run.id.startsWith(given)) {
          throw new UsageError(`an approver's answer names its run by id:\n${questionText(run.id, question)}`);
        }
        const { reason, requestId } = flags;
        await report(
          await client.answerRun(run.id, name, await answerOf(text, question), { ...PATIENT, reason, requestId }),
          flags,
        );
      }),
  );
}

async function answerOf(text: string, question: OpenQuestion | undefined): Promise<Json> {
  if (text.startsWith('@')) return parseJson(await readText(text.slice(1)));
  return valueFromText(valueShape(question?.schema ?? {}), text, 'the answer');
}

async function prompt(client: Client, run: Run, open: readonly OpenQuestion[], { reason }: AnswerFlags): Promise<Run> {
  let answered: Run | undefined;
  for (const question of open) {
    note(questionText(run.id, question));
    if (canAsk({})) answered = (await promptForAnswer(client, run.id, question, { reason })) ?? answered;
  }
  if (!answered) throw new UsageError('no answer was given');
  return answered;
}

function notAsked(run: Run, name: string | undefined): UsageError {
  const others = openQuestions(run).map((question) => question.name);
  const problem = `run ${run.id} is ${run.state}, and has no open question${name === undefined ? '' : ` named "${name}"`}`;
  if (others.length > 0) return new UsageError(`${problem}. It asks ${others.join(', ')}`);
  return new UsageError(
    run.finishedAt ? problem : `${problem}. To answer before it asks, give the name, the answer and --early`,
  );
}

function report(run: Run, { json }: AnswerFlags): Promise<void> {
  return print(json ? jsonText(run) : `Answered. Run ${run.id} ${runStatus(run)}`);
}
