import { TaskwardenError } from '../client/error.js';
import { messageOf } from '../model/errors.js';
import { TableError } from '../table/error.js';
import { EXIT, UsageError } from './exit.js';
import { flagName } from './options.js';
import { jsonText, note, paint, printable, printableLines } from './terminal.js';

const HINTS: Readonly<Record<string, string>> = {
  SERVER_UNREACHABLE: 'Is `taskwarden serve` running? Name its gRPC port with --server or TASKWARDEN_SERVER.',
  unauthenticated: 'Give a token with TASKWARDEN_TOKEN or --token-file.',
};

/** Explains an error on stderr and sets the exit code. */
export function reportFailure(error: unknown, json: boolean): void {
  process.exitCode = failureCode(error);
  const message = failureMessage(error);
  const known = error instanceof TaskwardenError ? error : undefined;
  if (json) {
    const { code, reason, metadata, violations } = known ?? {};
    note(jsonText({ error: { message, code, reason, metadata, violations } }));
    return;
  }
  note(`${paint('red', 'error:', process.stderr)} ${printableLines(message, '  ')}`);
  const hint = known && (HINTS[known.reason] ?? HINTS[known.code]);
  if (hint) note(hint);
  const requestId = known?.metadata.request_id;
  if (requestId) note(`It may have started. To repeat the command safely, add --request-id ${printable(requestId)}`);
}

export function failureMessage(error: unknown): string {
  if (!(error instanceof TableError && error.remedy)) return messageOf(error);
  const { option, value, choices } = error.remedy;
  const [first] = choices ?? [];
  const advice =
    first?.value === true ? `Pass --${flagName(option)} ${first.meaning}` : `Set --${flagName(option)} to ${value}`;
  return `${error.problem}. ${advice}.`;
}

function failureCode(error: unknown): number {
  if (error instanceof TaskwardenError) {
    if (error.code === 'unavailable') return EXIT.unavailable;
    return error.code === 'invalid_argument' ? EXIT.usage : EXIT.refused;
  }
  return error instanceof UsageError || error instanceof TableError ? EXIT.usage : EXIT.failed;
}
