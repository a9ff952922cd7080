import type { ComponentChild } from 'preact';
import type { Task } from '../../gen/taskwarden/v1/task_pb.js';
import { client, DEADLINE } from '../api/client.js';
import { holds } from '../api/permissions.js';
import { useCaller } from '../api/session.js';
import { ask } from '../ui/confirm.js';

export function PauseTaskButton({ task }: { task: Task }): ComponentChild {
  const { name, paused } = task;
  if (!holds(useCaller(), 'operator', name)) return null;
  const verb = paused ? 'Resume task' : 'Pause task';
  const confirm = (): void =>
    ask({
      verb,
      subject: name,
      dangerous: !paused,
      body: (
        <p>
          The queue and schedule of <strong>{name}</strong>{' '}
          {paused ? 'go on.' : 'are held. Running runs go on, and new ones wait.'}
        </p>
      ),
      async act(reason: string): Promise<void> {
        await client[paused ? 'resumeTask' : 'pauseTask']({ task: name, reason }, DEADLINE);
      },
    });
  return (
    <button type="button" onClick={confirm}>
      {verb}
    </button>
  );
}
