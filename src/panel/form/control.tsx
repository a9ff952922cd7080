import type { ComponentChildren, JSX } from 'preact';
import { useId, useState } from 'preact/hooks';
import type { Violation } from '../api/failure.js';
import { Icon } from '../ui/icon.js';
import type { Field } from './fields.js';
import { FileInput } from './file-input.js';
import { INCOMPLETE } from './run-options.js';

export interface ControlProps {
  readonly label: ComponentChildren;
  readonly kind: Field['kind'] | 'time';
  readonly text: string;
  readonly hint?: string;
  readonly choices?: Field['choices'];
  readonly required?: boolean;
  readonly secret?: boolean;
  readonly violations: readonly Violation[];
  onText(text: string): void;
}

/** A labelled control with its hint and its errors. Whatever the kind, its value is text. */
export function Control(props: ControlProps): JSX.Element {
  const { label, kind, hint, required, violations } = props;
  const id = useId();
  return (
    <div class={kind === 'checkbox' ? 'field tick' : 'field'}>
      <div class="label">
        <label for={id}>{label}</label>
        {required && kind !== 'checkbox' && <span class="hint">required</span>}
      </div>
      <Input {...props} id={id} />
      <div id={`${id}-notes`} class="notes">
        {violations.map(({ field, description }) => (
          <p key={field + description} class="problem">
            <Icon shape="warning" />
            <span>
              {field.replace(/^input\.|^input(?=\[)/, '')} {description}
            </span>
          </p>
        ))}
        {hint && <p class="hint prose">{hint}</p>}
      </div>
    </div>
  );
}

function Input(props: ControlProps & { id: string }): JSX.Element {
  const { id, kind, text, choices = [], required, secret, violations, onText } = props;
  const [initial] = useState(text);
  const described = { id, 'aria-describedby': `${id}-notes`, 'aria-invalid': violations.length > 0 };
  if (kind === 'checkbox') {
    const checked = text === 'true';
    return <input {...described} type="checkbox" checked={checked} onChange={() => onText(String(!checked))} />;
  }
  if (kind === 'file') return <FileInput attributes={described} text={text} onText={onText} />;
  if (kind === 'time') {
    // Rendering a value would wipe a date that is only partly typed, and such a date fires no input event.
    const report = (event: Event): void => {
      const { value, validity } = event.currentTarget as HTMLInputElement;
      onText(validity.badInput ? INCOMPLETE : value);
    };
    return (
      <input
        {...described}
        type="datetime-local"
        max="9999-12-31T23:59"
        defaultValue={initial}
        onInput={report}
        onKeyUp={report}
        onBlur={report}
      />
    );
  }
  const shared = {
    ...described,
    'aria-required': required,
    value: text,
    onInput: (event: Event) => onText((event.currentTarget as HTMLInputElement).value),
  };
  if (kind === 'choice') {
    return (
      <select {...shared}>
        <option value="">{required ? 'Choose…' : 'Not set'}</option>
        {choices.map((choice) => (
          <option key={choice} value={JSON.stringify(choice)}>
            {typeof choice === 'string' && choice !== '' ? choice : JSON.stringify(choice)}
          </option>
        ))}
      </select>
    );
  }
  // "off" does not keep a browser from filling in a saved password.
  if (secret) return <input {...shared} type="password" autocomplete="new-password" />;
  if (kind === 'json') {
    return <textarea {...shared} rows={Math.min(16, Math.max(3, text.split('\n').length))} spellcheck={false} />;
  }
  return <input {...shared} type="text" autocomplete="off" autocapitalize="off" spellcheck={false} />;
}
