import { unavailable } from '../failures.js';

/** How long the disk may stay silent before the store counts as unavailable. */
const DEADLINE_MS = 5000;

export const NO_ANSWER = `its disk has not answered for ${DEADLINE_MS / 1000} s`;

/** Calls `expire` once the deadline has passed, unless the returned function is called first. */
export function startDeadline(expire: () => void): () => void {
  let lastChance: NodeJS.Immediate | undefined;
  // If this process was the one that stood still, the answer is already waiting, and timers run before it is read.
  const timer = setTimeout(() => {
    lastChance = setImmediate(expire);
  }, DEADLINE_MS);
  return () => {
    clearTimeout(timer);
    clearImmediate(lastChance);
  };
}

/** The work itself cannot be stopped, and may still finish later. */
export function withDeadline<T>(work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = startDeadline(() => reject(unavailable(NO_ANSWER)));
    work.then(
      (value) => {
        cancel();
        resolve(value);
      },
      (error) => {
        cancel();
        reject(unavailable(error));
      },
    );
  });
}
