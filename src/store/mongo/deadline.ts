import { unavailable } from '../failures.js';

export const DEADLINE_MS = 3000;

/**
 * Rejects as `unavailable` if the work fails or is late. Late work is left to go on, since a large copy that started
 * afresh at every deadline might never end; the driver's own timeouts end it if the link is dead.
 */
export function bounded<T>(work: Promise<T>, deadlineMs = DEADLINE_MS): Promise<T> {
  return new Promise((resolve, reject) => {
    // Replies that arrived while this process was busy or frozen are read before the deadline is held against them.
    const timer = setTimeout(
      () => setImmediate(() => reject(unavailable(`MongoDB did not answer within ${deadlineMs / 1000} s`))),
      deadlineMs,
    );
    work.then(resolve, (error) => reject(unavailable(error))).finally(() => clearTimeout(timer));
  });
}
