import type { JSX, RefObject } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { Violation } from '../api/failure.js';
import { Control } from './control.js';
import { isWithin } from './draft.js';
import type { OptionTexts } from './run-options.js';

const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

interface OptionFieldsProps {
  readonly of: 'run' | 'batch';
  readonly texts: OptionTexts;
  readonly violations: readonly Violation[];
  onTexts(texts: OptionTexts): void;
}

/** What a start takes besides its input. */
export function OptionFields({ of, texts, violations, onTexts }: OptionFieldsProps): JSX.Element {
  const option = (
    name: keyof OptionTexts,
    label: string,
    hint: string,
    kind: 'text' | 'time' = 'text',
  ): JSX.Element => (
    <Control
      label={label}
      kind={kind}
      hint={hint}
      text={texts[name]}
      violations={violations.filter((violation) => isWithin(violation, name))}
      onText={(text) => onTexts({ ...texts, [name]: text })}
    />
  );
  return (
    <>
      {option('reason', 'Reason', 'Goes in the audit trail, with your name.')}
      <details>
        <summary>Start time and labels</summary>
        <div class="fields">
          {option('start_at', 'Start at', `In ${ZONE} time. At once by default.`, 'time')}
          {option('start_by', 'Start by', 'What has not started by then never does.', 'time')}
          {option('labels', 'Labels', 'To find it by, such as ticket=OPS-12, tenant=acme.')}
        </div>
      </details>
      <details>
        <summary>{of === 'run' ? 'Priority' : 'Failure budget'} and timeout</summary>
        <div class="fields">
          {of === 'run'
            ? option('priority', 'Priority', 'Higher runs first. 0 by default.')
            : option('max_failures', 'Most failures', 'The batch stops once more rows than this have failed.')}
          {option('timeout', 'Timeout', 'For each attempt, such as 90s or 2h.')}
        </div>
      </details>
    </>
  );
}

/** A form's ref. Whenever one of `causes` changes, the form's first invalid control is revealed and gets the focus. */
export function useFocusOnMistake(...causes: unknown[]): RefObject<HTMLFormElement | null> {
  const form = useRef<HTMLFormElement>(null);
  useEffect(() => {
    const control = form.current?.querySelector<HTMLElement>('[aria-invalid="true"]');
    control?.closest('details')?.setAttribute('open', '');
    control?.focus();
  }, causes);
  return form;
}
