import { syncBuiltinESMExports } from 'node:module';
import { captureOutput, type Scope, scopes } from '../attempt/scope.js';

class ExitError extends Error {
  override name = 'ExitError';
}

/** Ends this thread at once. Not even a `finally` block runs. */
export const exitThread: () => never = process.exit.bind(process, 0);

/**
 * Charges output, uncaught errors and `process.exit` to the code that caused them, or else to `strays`. With `charge`, the
 * caller has the last word on who answers for an error.
 */
export function containPlugins(
  strays: Scope,
  charge = (error: unknown): void => (scopes.getStore() ?? strays).fault(error),
): void {
  const uncaught = (error: unknown): void => {
    if (!(error instanceof ExitError)) charge(error);
  };
  const realExit = process.exit;
  captureOutput(strays);
  process.on('uncaughtException', uncaught);
  process.on('unhandledRejection', uncaught);
  process.exit = (code) => {
    // Node ends a thread through this function too, when an error handler itself has failed.
    if (Reflect.get(process, '_exiting')) return realExit(code);
    const error = new ExitError(`The task called process.exit(${code ?? ''}): return or throw instead`);
    charge(error);
    throw error;
  };
  syncBuiltinESMExports();
}
