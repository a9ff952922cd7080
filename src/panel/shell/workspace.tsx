import type { ComponentChild, JSX } from 'preact';
import { useEffect, useErrorBoundary, useLayoutEffect, useRef } from 'preact/hooks';
import { connect } from '../live/connection.js';
import { useObserved } from '../live/observable.js';
import { AuditPage } from '../pages/audit.js';
import { BatchPage } from '../pages/batch.js';
import { BatchesPage } from '../pages/batches.js';
import { HistoryPage } from '../pages/history.js';
import { InboxPage } from '../pages/inbox.js';
import { NewBatchPage } from '../pages/new-batch.js';
import { NodesPage } from '../pages/nodes.js';
import { QueuePage } from '../pages/queue.js';
import { RunPage } from '../pages/run.js';
import { TaskPage } from '../pages/task.js';
import { TasksPage } from '../pages/tasks.js';
import { linkTo, type Route, route } from '../route.js';
import { Confirmation } from '../ui/confirm.js';
import { PageHead } from '../ui/layout.js';
import { Header } from './header.js';

/** All that a signed-in user sees. */
export function Workspace(): JSX.Element {
  const current = useObserved(route);
  const place = `${current.section}/${current.id}`;
  const firstPlace = useRef<string | undefined>(place);
  const main = useRef<HTMLElement>(null);

  useEffect(connect, []);
  useEffect(() => {
    addEventListener('keydown', focusSearch);
    return () => removeEventListener('keydown', focusSearch);
  }, []);
  // A new page starts at its top, for the eye, the keyboard and a screen reader alike.
  useLayoutEffect(() => {
    if (place === firstPlace.current) return;
    firstPlace.current = undefined;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [place]);

  return (
    <>
      <Header section={current.section} />
      <main ref={main} tabIndex={-1}>
        <Page key={place} {...current} />
      </main>
      <Confirmation />
    </>
  );
}

function Page({ section, id, params }: Route): ComponentChild {
  const [crash] = useErrorBoundary((error) => console.error(error));
  if (crash) return <PageHead title="This page could not be shown" below={`${crash}. Reload to try again.`} />;
  switch (section) {
    case 'tasks':
      return id ? <TaskPage name={id} params={params} /> : <TasksPage params={params} />;
    case 'queue':
      return <QueuePage params={params} />;
    case 'batches':
      if (id === 'new') return <NewBatchPage params={params} />;
      return id ? <BatchPage id={id} /> : <BatchesPage params={params} />;
    case 'runs':
      return id ? <RunPage id={id} /> : <HistoryPage params={params} />;
    case 'inbox':
      return <InboxPage />;
    case 'nodes':
      return <NodesPage />;
    case 'audit':
      return <AuditPage params={params} />;
    default:
      return <PageHead title="No such page" below={<a href={linkTo('tasks')}>Go to the tasks</a>} />;
  }
}

function focusSearch(event: KeyboardEvent): void {
  if (event.key !== '/' || event.ctrlKey || event.metaKey) return;
  if (event.target instanceof Element && event.target.closest('input, textarea, select, dialog')) return;
  const control = document.querySelector<HTMLElement>('main input[type="search"], main search select');
  if (!control) return;
  event.preventDefault();
  control.focus();
}
