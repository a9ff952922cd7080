import { saveAs } from '../ui/download.js';
import { request, sendFile } from './http.js';
import { currentToken } from './token.js';

export const FILE_ID = /^twfile_[0-9a-f]{32}$/;

/** Resolves to the id that goes in the task's input. */
export async function uploadFile(task: string, file: File, signal: AbortSignal): Promise<string> {
  const answer = await sendFile<{ file: { id: string } }>(
    'PUT',
    `files?${new URLSearchParams({ task, name: file.name })}`,
    file,
    signal,
  );
  return answer.file.id;
}

export async function downloadFile(id: string, name: string): Promise<void> {
  const path = `files/${encodeURIComponent(id)}`;
  // A link streams straight to disk, but cannot carry a token.
  if (!currentToken()) return saveAs(name, path);
  const content = await (await request(path, {})).blob();
  // With any other type, a browser that opened the blob's address would show it as a page of this origin.
  saveAs(name, new Blob([content], { type: 'application/octet-stream' }));
}
