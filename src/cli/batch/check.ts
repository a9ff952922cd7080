import { ServiceError } from '../../model/errors.js';
import { InputChecker } from '../../model/input.js';
import { isObject, type JsonObject } from '../../model/json.js';
import type { Limits } from '../../model/limits.js';
import { UsageError } from '../exit.js';
import { failureMessage } from '../failure.js';
import { holdsSecret } from '../input/fields.js';
import { showStatus } from '../terminal.js';
import type { InputRow } from './rows.js';
import type { Spool } from './spool.js';

type PayloadLimits = Pick<Limits, 'payloadBytes' | 'nesting'>;

const LISTED_PROBLEMS = 20;

/** Checks every row as the server will, and spools them. Throws, listing bad rows by line, unless all are good. */
export async function checkRows(
  rows: AsyncIterable<InputRow>,
  spool: Spool,
  { schema, limits }: { schema: JsonObject; limits: PayloadLimits },
): Promise<void> {
  const problems: string[] = [];
  let bad = 0;
  let checker: InputChecker | undefined;
  try {
    for await (const row of rows) {
      let text: string;
      try {
        const input = row.read();
        // Taken first, since checking fills in defaults, and those are the server's to apply.
        text = JSON.stringify(input);
        checker ??= checkerFor(schema, text, limits);
        checker.check(input);
      } catch (error) {
        const problem = error instanceof ServiceError ? `Line ${row.line}: ${error.message}` : failureMessage(error);
        if (++bad <= LISTED_PROBLEMS) problems.push(problem);
        continue;
      }
      if (bad === 0) await spool.add(row.line, text);
      if (spool.rows % 5000 === 0) showStatus(`Checking line ${row.line}`);
    }
  } catch (error) {
    throw new UsageError(
      ['the file cannot be read, so nothing was started:', ...problems, failureMessage(error)].join('\n'),
    );
  } finally {
    showStatus('');
  }
  if (bad > problems.length) problems.push(`and ${bad - problems.length} more`);
  if (bad > 0) {
    throw new UsageError([`${bad} bad ${bad === 1 ? 'row' : 'rows'}, so nothing was started:`, ...problems].join('\n'));
  }
  if (spool.rows === 0) throw new UsageError('the file has no rows');
}

/**
 * A required secret may have a default that the published schema hides. If the first row counts on one, the question is
 * left to the server, which answers it on that row before anything runs.
 */
function checkerFor(schema: JsonObject, firstRow: string, limits: PayloadLimits): InputChecker {
  const strict = new InputChecker(schema, limits);
  try {
    strict.check(JSON.parse(firstRow) as JsonObject);
    return strict;
  } catch {
    const relaxed = JSON.parse(JSON.stringify(schema), (_key, node: unknown) => {
      if (!isObject(node) || !isObject(node.properties) || !Array.isArray(node.required)) return node;
      const { properties } = node;
      return { ...node, required: node.required.filter((name) => !holdsSecret(properties[String(name)])) };
    }) as JsonObject;
    return new InputChecker(relaxed, limits);
  }
}
