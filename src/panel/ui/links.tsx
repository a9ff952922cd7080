import type { ComponentChild } from 'preact';
import { linkTo } from '../route.js';

export function TaskLink({ name }: { name: string }): ComponentChild {
  return name && <a href={linkTo('tasks', name)}>{name}</a>;
}

export function IdLink({ to, id }: { to: 'runs' | 'batches'; id: string }): ComponentChild {
  return (
    id && (
      <a class="id" href={linkTo(to, id)}>
        {id}
      </a>
    )
  );
}

/** Marks a run or a batch that has been retried, and leads to the retry. */
export function RetriedMark({ to, id }: { to: 'runs' | 'batches'; id: string }): ComponentChild {
  return (
    id && (
      <a class="tag plain" href={linkTo(to, id)}>
        retried
      </a>
    )
  );
}
