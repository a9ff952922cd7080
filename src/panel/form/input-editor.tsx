import type { JSX } from 'preact';
import type { Violation } from '../api/failure.js';
import { Control } from './control.js';
import { type Draft, isWithin, pathOf } from './draft.js';
import type { Field } from './fields.js';

interface InputEditorProps {
  readonly fields: readonly Field[];
  readonly draft: Draft;
  readonly violations: readonly Violation[];
  onDraft(draft: Draft): void;
}

/** A control for each field, or one for the whole input as JSON. Each violation shows at the nearest control. */
export function InputEditor({ fields, draft, violations, onDraft }: InputEditorProps): JSX.Element {
  const shown = fields.filter((field) => draft.json === undefined || field.secret);
  const unplaced = violations.filter(
    (violation) => isWithin(violation, 'input') && !shown.some((field) => isWithin(violation, pathOf(field))),
  );
  return (
    <div class="fields">
      {draft.json !== undefined && (
        <Control
          label="Input as JSON"
          kind="json"
          text={draft.json}
          violations={unplaced}
          onText={(json) => onDraft({ ...draft, json })}
        />
      )}
      {draft.json === undefined && fields.length === 0 && <p class="muted">This task takes no input.</p>}
      {shown.map((field) => (
        <Control
          {...field}
          key={field.name}
          label={<span class="code">{field.name}</span>}
          hint={hintFor(field)}
          text={draft.texts.get(field.name) ?? ''}
          violations={violations.filter((violation) => isWithin(violation, pathOf(field)))}
          onText={(text) => onDraft({ ...draft, texts: new Map(draft.texts).set(field.name, text) })}
        />
      ))}
    </div>
  );
}

function hintFor({ description, rules, fallback, secret, kind }: Field): string {
  const showsDefault = fallback !== undefined && kind !== 'checkbox' && kind !== 'json';
  const notes = [rules, showsDefault && `default ${JSON.stringify(fallback)}`, secret && 'secret: masked once sent'];
  const brief = notes.filter(Boolean).join(', ');
  return description && brief ? `${description} (${brief})` : description || brief;
}
