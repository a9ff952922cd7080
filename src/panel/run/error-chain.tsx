import type { JSX } from 'preact';
import type { RunError } from '../../gen/taskwarden/v1/run_pb.js';
import { counted, formatJson } from '../format.js';
import { Code } from '../ui/json.js';

/** An error and, in turn, each of its causes, with their own fields and the errors that they aggregate. */
export function ErrorChain({ error }: { error: RunError }): JSX.Element {
  const chain: RunError[] = [];
  for (let link: RunError | undefined = error; link; link = link.cause) chain.push(link);
  return (
    <ol class="errors">
      {chain.map(({ name, code, message, stack, fields, errors }, depth) => (
        <li key={depth}>
          <p class="inline">
            {depth > 0 && <span class="muted">Caused by </span>}
            <strong>{name}</strong>
            {code && <span class="tag code">{code}</span>}
          </p>
          <p class="prose">{message}</p>
          {fields && Object.keys(fields).length > 0 && <Code text={formatJson(fields)} />}
          {stack && (
            <details>
              <summary>Stack trace</summary>
              <Code text={stack} />
            </details>
          )}
          {errors.length > 0 && (
            <details open>
              <summary>Holds {counted(errors.length, 'error')}</summary>
              {errors.map((held, index) => (
                <ErrorChain key={index} error={held} />
              ))}
            </details>
          )}
        </li>
      ))}
    </ol>
  );
}
