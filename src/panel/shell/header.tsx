import type { ComponentChild, JSX } from 'preact';
import { signOut, useCaller } from '../api/session.js';
import { currentToken } from '../api/token.js';
import { formatTime } from '../format.js';
import { outage, restart } from '../live/connection.js';
import { useObserved } from '../live/observable.js';
import { overview } from '../live/overview.js';
import { linkTo, type Section } from '../route.js';
import { Notice } from '../ui/notice.js';
import { Badge } from '../ui/status.js';
import { ThemeButton } from './theme.js';

const SECTIONS: readonly [Section, string][] = [
  ['tasks', 'Tasks'],
  ['inbox', 'Inbox'],
  ['queue', 'Queue'],
  ['batches', 'Batches'],
  ['runs', 'History'],
  ['audit', 'Audit'],
  ['nodes', 'Nodes'],
];

export function Brand(): JSX.Element {
  return (
    <span class="brand">
      <img src="icon.svg" alt="" width="22" height="22" />
      <span>Taskwarden</span>
    </span>
  );
}

export function Header({ section }: { section: string }): JSX.Element {
  return (
    <header>
      <button type="button" class="skip" onClick={() => document.querySelector('main')?.focus()}>
        Skip to content
      </button>
      <div class="bar">
        <Brand />
        <nav aria-label="Sections">
          {SECTIONS.map(([name, label]) => (
            <a key={name} href={linkTo(name)} aria-current={name === section ? 'page' : undefined}>
              {label}
            </a>
          ))}
        </nav>
        <div class="account">
          <Liveness />
          <Account />
          <ThemeButton />
        </div>
      </div>
      <OutageNotice />
    </header>
  );
}

function Liveness(): JSX.Element {
  const down = useObserved(outage);
  const loaded = useObserved(overview);
  if (down) return <Badge label="Disconnected" tone="bad" shape="warning" />;
  return loaded ? (
    <Badge label="Live" tone="good" shape="ring" />
  ) : (
    <Badge label="Connecting" tone="quiet" shape="clock" />
  );
}

function Account(): ComponentChild {
  const caller = useCaller();
  if (!caller?.authenticated) return <span class="who muted">No access control</span>;
  const grants = caller.grants.map(({ role, tasks }) => `${role}: ${tasks.join(', ')}`);
  return (
    <>
      <bdi class="who" title={grants.join('\n')}>
        {caller.actor}
      </bdi>
      {currentToken() && (
        <button type="button" class="small" onClick={signOut}>
          Sign out
        </button>
      )}
    </>
  );
}

function OutageNotice(): ComponentChild {
  const down = useObserved(outage);
  return (
    down && (
      <Notice tone="bad">
        <div class="inline apart">
          <span>
            <strong>No live updates since {formatTime(down.since).slice(11)}</strong>: {down.message}. What you see may
            be out of date.
          </span>
          <button type="button" class="small" onClick={restart}>
            Reconnect now
          </button>
        </div>
      </Notice>
    )
  );
}
