import { useRef, useState } from 'preact/hooks';
import { noteChange } from '../live/changes.js';
import { type Failure, failureOf } from './failure.js';
import { endSessionOn } from './session.js';

export interface Submission {
  readonly busy: boolean;
  readonly failure?: Failure;
  /** Does nothing while an earlier change is under way. */
  send(change: () => Promise<void>): Promise<void>;
}

export function useSubmission(): Submission {
  const [state, setState] = useState<Omit<Submission, 'send'>>({ busy: false });
  // State follows a render behind, which is too late for a double click.
  const sending = useRef(false);

  async function send(change: () => Promise<void>): Promise<void> {
    if (sending.current) return;
    sending.current = true;
    setState({ busy: true });
    try {
      await change();
      setState({ busy: false });
    } catch (error) {
      const failure = failureOf(error);
      endSessionOn(failure);
      setState({ busy: false, failure });
    }
    sending.current = false;
    noteChange();
  }

  return { ...state, send };
}
