import { type JSX, render } from 'preact';
import { useEffect } from 'preact/hooks';
import { identify, session } from './api/session.js';
import { useObserved } from './live/observable.js';
import { SignInPage } from './pages/sign-in.js';
import { Brand } from './shell/header.js';
import { Workspace } from './shell/workspace.js';
import { PageHead } from './ui/layout.js';
import { Loading } from './ui/notice.js';

const RETRY_MS = 2000;

function App(): JSX.Element {
  const current = useObserved(session);

  useEffect(() => {
    const timer = current.phase === 'unreachable' ? setTimeout(identify, RETRY_MS) : undefined;
    return () => clearTimeout(timer);
  }, [current]);

  if (current.phase === 'signed-in') return <Workspace />;
  if (current.phase === 'checking') return <Loading />;
  return (
    <main class="gate">
      <Brand />
      <div class="card padded">
        {current.phase === 'signed-out' ? (
          <SignInPage message={current.message} />
        ) : (
          <PageHead title="Cannot connect" below={`Trying again, since ${current.failure.message}.`} />
        )}
      </div>
    </main>
  );
}

render(<App />, document.getElementById('app') as HTMLElement);
void identify();
