import type { ComponentChild, ComponentChildren, JSX } from 'preact';
import { useEffect, useId } from 'preact/hooks';

interface PageHeadProps {
  readonly title: string;
  /** What the browser's tab says, where the title is not enough. */
  readonly tab?: string;
  readonly above?: ComponentChildren;
  readonly beside?: ComponentChildren;
  readonly below?: ComponentChildren;
  /** The page's actions. */
  readonly children?: ComponentChildren;
}

export function PageHead({ title, tab = title, above, beside, below, children }: PageHeadProps): JSX.Element {
  useEffect(() => {
    document.title = `${tab} · Taskwarden`;
  }, [tab]);
  return (
    <div class="page-head">
      <div>
        {above && <p class="crumbs">{above}</p>}
        <div class="inline">
          <h1>{title}</h1>
          <span role="status">{beside}</span>
        </div>
        {below && <p class="muted prose">{below}</p>}
      </div>
      <div class="inline">{children}</div>
    </div>
  );
}

interface CardProps {
  readonly title: string;
  readonly tools?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Card({ title, tools, children }: CardProps): JSX.Element {
  const id = useId();
  return (
    <section class="card" aria-labelledby={id}>
      <div class="card-head">
        <h2 id={id}>{title}</h2>
        {tools && <div class="inline">{tools}</div>}
      </div>
      {children}
    </section>
  );
}

export function Empty({ children }: { children: ComponentChildren }): JSX.Element {
  return <p class="empty">{children}</p>;
}

/** Facts with no value are left out. */
export function Facts({ facts }: { facts: Readonly<Record<string, ComponentChild>> }): JSX.Element {
  const known = Object.entries(facts).filter(([, value]) => value);
  return (
    <dl class="facts">
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}
