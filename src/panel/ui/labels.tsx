import type { ComponentChild } from 'preact';
import { labelsText } from '../form/labels.js';
import { linkTo } from '../route.js';

/** Each label leads to the history of all that carry it. Undefined if there are none. */
export function labelLinks(labels: Readonly<Record<string, string>>): ComponentChild {
  const pairs = Object.entries(labels).sort();
  if (pairs.length === 0) return undefined;
  return (
    <span class="inline">
      {pairs.map(([key, value]) => (
        <a key={key} class="tag plain code" href={linkTo('runs', undefined, { labels: labelsText(key, value) })}>
          <bdi>
            {key}={value}
          </bdi>
        </a>
      ))}
    </span>
  );
}
