import type { JSX } from 'preact';
import { formatNumber } from '../format.js';
import { Icon } from './icon.js';
import type { Look } from './status.js';

export interface Figure extends Look {
  readonly count: number;
  readonly href?: string;
}

/** A row of counts. One that is zero fades, so the eye goes to the others. */
export function Figures({ figures }: { figures: readonly Figure[] }): JSX.Element {
  return (
    <ul class="figures">
      {figures.map(({ label, tone, shape, count, href }) => (
        <li key={label} class={count > 0 ? tone : 'quiet none'}>
          <a href={href}>
            <span>
              <Icon shape={shape} /> {label}
            </span>{' '}
            <strong>{formatNumber(count)}</strong>
          </a>
        </li>
      ))}
    </ul>
  );
}
