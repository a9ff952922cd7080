import type { JSX } from 'preact';
import { useSubmission } from '../api/submit.js';

interface ActionButtonProps {
  readonly label: string;
  /** For a screen reader, where several buttons have one label. */
  readonly name?: string;
  readonly primary?: boolean;
  readonly small?: boolean;
  act(): Promise<void>;
}

/** A button that calls the server without asking first, and says beside itself if that failed. */
export function ActionButton({ label, name, primary, small, act }: ActionButtonProps): JSX.Element {
  const { busy, failure, send } = useSubmission();
  return (
    <>
      <button
        type="button"
        class={primary ? 'primary' : small ? 'small' : undefined}
        aria-label={name}
        aria-disabled={busy}
        onClick={() => send(act)}
      >
        {label}
      </button>
      {failure && (
        <span class="problem" role="alert">
          {failure.message}
        </span>
      )}
    </>
  );
}
