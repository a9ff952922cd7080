import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { signIn } from '../api/session.js';
import { PageHead } from '../ui/layout.js';
import { Notice } from '../ui/notice.js';

export function SignInPage({ message }: { message: string | undefined }): JSX.Element {
  const [token, setToken] = useState('');
  const [lasting, setLasting] = useState(false);
  const submit = (event: Event): void => {
    event.preventDefault();
    void signIn(token.trim().replace(/^Bearer\s+/i, ''), lasting);
  };
  return (
    <form class="stack" onSubmit={submit}>
      <PageHead title="Sign in" />
      {message && <Notice tone="bad">{message}</Notice>}
      <div class="field">
        <label for="token">Access token</label>
        <input
          id="token"
          type="password"
          required
          autofocus
          autocomplete="current-password"
          aria-describedby="token-hint"
          value={token}
          onInput={(event) => setToken(event.currentTarget.value)}
        />
        <p id="token-hint" class="hint">
          A token from <code>taskwarden token create</code>, or a JWT from your identity provider.
        </p>
      </div>
      <label class="check">
        <input type="checkbox" checked={lasting} onChange={() => setLasting(!lasting)} />
        Stay signed in on this device
      </label>
      <button type="submit" class="primary">
        Sign in
      </button>
    </form>
  );
}
