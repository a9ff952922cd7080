import { durationMs } from '@bufbuild/protobuf/wkt';
import { Code, ConnectError } from '@connectrpc/connect';
import type { ComponentChild, JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Task } from '../../gen/taskwarden/v1/task_pb.js';
import { formatDuration as exactDuration } from '../../model/duration.js';
import { client, DEADLINE } from '../api/client.js';
import { holds } from '../api/permissions.js';
import { useCaller } from '../api/session.js';
import { Control } from '../form/control.js';
import { lengthOf } from '../form/run-options.js';
import { counted } from '../format.js';
import { ask } from '../ui/confirm.js';
import { Notice } from '../ui/notice.js';
import { Relative } from '../ui/time.js';
import { describeRate } from './policy.js';

type Texts = Record<'concurrency' | 'limit' | 'per', string>;

export function OverrideNotice({ task: { override } }: { task: Task }): ComponentChild {
  if (!override) return null;
  const { concurrency, rate, actor, changedAt } = override;
  const limits = [
    concurrency !== undefined && `${counted(concurrency, 'run')} at once`,
    rate && describeRate(rate).toLowerCase(),
  ];
  return (
    <Notice tone="warn">
      <bdi>{actor}</bdi> overrode its limits {changedAt && <Relative at={changedAt} />}:{' '}
      {limits.filter(Boolean).join(', and ')}.
    </Notice>
  );
}

export function LimitsButton({ task }: { task: Task }): ComponentChild {
  if (!holds(useCaller(), 'operator', task.name)) return null;
  return (
    <button type="button" onClick={() => confirmLimits(task)}>
      Change limits
    </button>
  );
}

function confirmLimits(task: Task): void {
  const { override, policy } = task;
  const per = override?.rate?.per ?? policy?.rate?.per;
  const before = {
    concurrency: String(override?.concurrency ?? ''),
    limit: String(override?.rate?.limit ?? ''),
    per: per ? exactDuration(durationMs(per)) : '1m',
  };
  let texts = before;
  const keep = (next: Texts): void => {
    texts = next;
  };
  ask({
    verb: 'Set limits',
    subject: task.name,
    dangerous: false,
    body: <LimitFields task={task} initial={before} onTexts={keep} />,
    async act(reason: string): Promise<void> {
      const concurrency = numberOf(texts.concurrency, /^\d{1,9}$/, 'Runs at once must be a whole number, such as 4');
      const limit = numberOf(texts.limit, /^\d{1,9}(\.\d+)?$/, 'The rate must be a number, such as 100');
      const period = lengthOf(texts.per);
      if (limit !== undefined && !period) throw mistake('The period must be a length of time, such as 1s, 1m or 1d');
      // Only what was changed is sent, so that another operator's change to the other limit stands.
      const forConcurrency = texts.concurrency !== before.concurrency && {
        concurrency,
        clearConcurrency: concurrency === undefined,
      };
      const forRate =
        (texts.limit !== before.limit || (limit !== undefined && texts.per !== before.per)) &&
        (limit === undefined ? { clearRate: true } : { rate: { limit, per: period } });
      if (forConcurrency || forRate)
        await client.setTaskLimits({ task: task.name, reason, ...forConcurrency, ...forRate }, DEADLINE);
    },
  });
}

function numberOf(text: string, form: RegExp, rule: string): number | undefined {
  if (text.trim() === '') return undefined;
  if (!form.test(text.trim())) throw mistake(rule);
  return Number(text);
}

function mistake(message: string): ConnectError {
  return new ConnectError(message, Code.InvalidArgument);
}

function LimitFields({
  task: { policy },
  initial,
  onTexts,
}: {
  task: Task;
  initial: Texts;
  onTexts(texts: Texts): void;
}): JSX.Element {
  const [texts, setTexts] = useState(initial);
  const control = (name: keyof Texts, label: string, hint: string): JSX.Element => {
    const change = (text: string): void => {
      setTexts({ ...texts, [name]: text });
      onTexts({ ...texts, [name]: text });
    };
    return <Control label={label} kind="text" hint={hint} text={texts[name]} violations={[]} onText={change} />;
  };
  return (
    <>
      <p>They hold at once, on every node, until you clear them. An empty field returns to the task's own limit.</p>
      {control('concurrency', 'Runs at once', `The task's own: ${policy?.concurrency}.`)}
      {control('limit', 'Rate', `The task's own: ${policy?.rate ? describeRate(policy.rate) : 'none'}.`)}
      {control('per', 'Period of the rate', 'Such as 1s, 1m or 1d.')}
    </>
  );
}
