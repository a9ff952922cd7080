import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { DEADLINE } from '../api/client.js';
import { type Failure, failureOf } from '../api/failure.js';
import { endSessionOn } from '../api/session.js';
import { changes } from './changes.js';
import { sleep } from './pacing.js';

const MIN_REST_MS = 500;
/** A query that is slow for the server is repeated less often. */
const REST_PER_MS_TAKEN = 4;
const MAX_REST_MS = 5000;

export interface Query<T> {
  /** The last answer. It outlasts an outage, but not a refusal. */
  readonly data?: T;
  readonly failure?: Failure;
}

export interface CallLimits {
  readonly signal: AbortSignal;
  readonly timeoutMs: number;
}

/** Loads whenever `key` is new and, while `live`, again after changes: one call at a time, with a rest between. */
export function useQuery<T>(
  key: string,
  load: (limits: CallLimits) => Promise<T>,
  live = true,
  repeatsFailure = true,
): Query<T> {
  const [answer, setAnswer] = useState<Query<T> & { key?: string }>({});
  const answered = useRef<string | undefined>(undefined);

  useLayoutEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    let busy = false;
    let stale = false;

    async function refresh(): Promise<void> {
      stale = live || answered.current !== key;
      if (busy) return;
      busy = true;
      while (stale && !signal.aborted) {
        stale = false;
        const startedAt = performance.now();
        await loadOnce();
        const restMs = (performance.now() - startedAt) * REST_PER_MS_TAKEN;
        await sleep(Math.min(MAX_REST_MS, Math.max(MIN_REST_MS, restMs)), signal);
        stale &&= live || answered.current !== key;
      }
      busy = false;
    }

    async function loadOnce(): Promise<void> {
      try {
        const data = await load({ ...DEADLINE, signal });
        if (signal.aborted) return;
        answered.current = key;
        setAnswer({ key, data });
      } catch (error) {
        const failure = failureOf(error);
        if (signal.aborted || endSessionOn(failure)) return;
        answered.current = undefined;
        setAnswer((last) => ({ key, failure, data: last.key === key && failure.inDoubt ? last.data : undefined }));
        // Refusals are audited, so asking again and again would fill the trail.
        if (failure.lasting || !repeatsFailure) controller.abort();
      }
    }

    void refresh();
    const unsubscribe = changes.subscribe(() => void refresh());
    return () => {
      unsubscribe();
      controller.abort();
    };
  }, [key, live]);

  return answer.key === key ? answer : {};
}
