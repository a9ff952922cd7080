import { recall, remember } from '../storage.js';

const KEY = 'taskwarden.token';

let token = recall('sessionStorage', KEY) ?? recall('localStorage', KEY);

export function currentToken(): string | undefined {
  return token;
}

/** Keeps the token until the tab closes or, with `lasting`, for every tab until sign-out. */
export function keepToken(value: string | undefined, lasting = false): void {
  token = value;
  remember('sessionStorage', KEY, lasting ? undefined : value);
  remember('localStorage', KEY, lasting ? value : undefined);
}

/** Calls back when another tab drops the lasting token that this one uses. */
export function onTokenDropped(listener: () => void): void {
  addEventListener('storage', (event) => {
    if (event.key === KEY && event.newValue === null && event.oldValue === token) listener();
  });
}
