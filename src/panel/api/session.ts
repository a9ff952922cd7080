import { Code } from '@connectrpc/connect';
import type { GetCallerResponse } from '../../gen/taskwarden/v1/task_service_pb.js';
import { Observable, useObserved } from '../live/observable.js';
import { client, DEADLINE } from './client.js';
import { type Failure, failureOf } from './failure.js';
import { currentToken, keepToken, onTokenDropped } from './token.js';

export type Session =
  | { readonly phase: 'checking' }
  | { readonly phase: 'unreachable'; readonly failure: Failure }
  | { readonly phase: 'signed-out'; readonly message?: string }
  | { readonly phase: 'signed-in'; readonly caller: GetCallerResponse };

export const session = new Observable<Session>({ phase: 'checking' });

export async function identify(): Promise<void> {
  try {
    session.set({ phase: 'signed-in', caller: await client.getCaller({}, DEADLINE) });
  } catch (error) {
    const failure = failureOf(error);
    if (!endSessionOn(failure)) session.set({ phase: 'unreachable', failure });
  }
}

/** Picks up a change of the user's roles. Throws if the call fails. */
export async function refreshCaller(signal: AbortSignal): Promise<void> {
  const caller = await client.getCaller({}, { ...DEADLINE, signal });
  if (session.value.phase === 'signed-in') session.set({ phase: 'signed-in', caller });
}

export async function signIn(token: string, lasting: boolean): Promise<void> {
  if (!/^[!-~]+$/.test(token)) {
    session.set({ phase: 'signed-out', message: 'A token has no spaces or accented letters. Paste it again.' });
    return;
  }
  keepToken(token, lasting);
  await identify();
}

/** Reloads, so that nothing the user saw stays in memory. */
export function signOut(): void {
  keepToken(undefined);
  location.reload();
}

/** Goes to the sign-in, and returns true, if the failure says that the server does not accept the token. */
export function endSessionOn(failure: Failure): boolean {
  if (failure.code !== Code.Unauthenticated) return false;
  if (currentToken()) {
    keepToken(undefined);
    session.set({ phase: 'signed-out', message: `The token was not accepted: ${failure.message}` });
  } else if (session.value.phase !== 'signed-out') {
    session.set({ phase: 'signed-out' });
  }
  return true;
}

export function useCaller(): GetCallerResponse | undefined {
  const current = useObserved(session);
  return current.phase === 'signed-in' ? current.caller : undefined;
}

onTokenDropped(signOut);
