import { createContext, type JSX } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import { failureOf } from '../api/failure.js';
import { uploadFile } from '../api/files.js';
import { formatBytes } from '../format.js';
import { UPLOAD_FAILED, UPLOADING } from './draft.js';

/** The task that a form's files are uploaded for. */
export const UploadTask = createContext('');

interface FileInputProps {
  readonly attributes: { readonly id: string };
  readonly text: string;
  onText(text: string): void;
}

/** Uploads a file as soon as it is chosen. Its text is then the file's id. */
export function FileInput({ attributes, text, onText }: FileInputProps): JSX.Element {
  const task = useContext(UploadTask);
  const [status, setStatus] = useState(text && 'The file that was uploaded earlier.');
  const upload = useRef<AbortController>(undefined);
  // An upload outlasts many renders, and must not put back the draft as it stood when the upload began.
  const report = useRef(onText);
  report.current = onText;
  useEffect(() => () => upload.current?.abort(), []);

  async function choose(file: File | undefined): Promise<void> {
    upload.current?.abort();
    upload.current = new AbortController();
    const { signal } = upload.current;
    const settle = (next: string, words: string): void => {
      if (signal.aborted) return;
      report.current(next);
      setStatus(words);
    };
    if (!file) return settle('', '');
    settle(UPLOADING, `Uploading ${formatBytes(file.size)}…`);
    try {
      settle(await uploadFile(task, file, signal), `Uploaded ${formatBytes(file.size)}.`);
    } catch (error) {
      settle(UPLOAD_FAILED, `Not uploaded: ${failureOf(error).message}`);
    }
  }

  return (
    <>
      <input {...attributes} type="file" onChange={(event) => choose(event.currentTarget.files?.[0])} />
      <p class={text === UPLOAD_FAILED ? 'problem' : 'hint'} role="status">
        {status}
      </p>
    </>
  );
}
