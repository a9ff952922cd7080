import { Observable } from './live/observable.js';

export type Section = 'tasks' | 'inbox' | 'queue' | 'runs' | 'batches' | 'audit' | 'nodes';
export type Params = Readonly<Record<string, string | undefined>>;

/** `#/section/id?params`. All that a page shows follows from it, so any link can be shared. */
export interface Route {
  readonly section: string;
  readonly id?: string;
  readonly params: Params;
}

export const route = new Observable(parse(location.hash));

addEventListener('hashchange', () => route.set(parse(location.hash)));

function parse(hash: string): Route {
  const [, section, id, query] = /^#?\/?([^/?]*)\/?([^?]*)\??(.*)$/s.exec(hash) ?? [];
  return {
    section: section || 'tasks',
    id: id ? decode(id) : undefined,
    params: Object.fromEntries(new URLSearchParams(query)),
  };
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function linkTo(section: Section, id?: string, params: Params = {}): string {
  return format({ section, id, params });
}

function format({ section, id, params }: Route): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(params)) if (value) query.set(name, value);
  return `#/${section}${id ? `/${encodeURIComponent(id)}` : ''}${query.size > 0 ? `?${query}` : ''}`;
}

/** Changes the page's filters in place, so that Back leaves the page rather than undoing each keystroke. */
export function setParams(changed: Params): void {
  history.replaceState(null, '', format({ ...route.value, params: { ...route.value.params, ...changed } }));
  route.set(parse(location.hash));
}
