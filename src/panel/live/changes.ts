import { Observable } from './observable.js';

/** Counts the moments at which what the server holds may have changed. Queries load again when it moves. */
export const changes = new Observable(0);

export function noteChange(): void {
  changes.set(changes.value + 1);
}
