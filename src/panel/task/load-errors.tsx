import type { ComponentChild } from 'preact';
import type { LoadError } from '../../gen/taskwarden/v1/task_pb.js';
import { TaskLink } from '../ui/links.js';
import { Notice } from '../ui/notice.js';

export function LoadErrors({ errors }: { errors: readonly LoadError[] }): ComponentChild {
  return errors.map(({ file, message, task }) => (
    <Notice key={file} tone="warn">
      <p>
        <strong class="code">{file}</strong> did not load.{' '}
        {task && (
          <>
            The last good version of <TaskLink name={task} /> still serves.
          </>
        )}
      </p>
      <p class="code prose">{message}</p>
    </Notice>
  ));
}
