/** Fails the run at once, whatever retries it has left. Any error with `final: true` does the same. */
export class FinalError extends Error {
  override name = 'FinalError';
  readonly final = true;
}
