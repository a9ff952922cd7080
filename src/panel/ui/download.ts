const REVOKE_AFTER_MS = 60_000;

export function download(file: string, parts: string[]): void {
  saveAs(file, new Blob(parts, { type: 'text/plain' }));
}

/** @param source The content, or its address. The browser makes the name safe for its file system. */
export function saveAs(file: string, source: Blob | string): void {
  const link = document.createElement('a');
  link.href = typeof source === 'string' ? source : URL.createObjectURL(source);
  link.download = file;
  link.click();
  if (typeof source !== 'string') setTimeout(() => URL.revokeObjectURL(link.href), REVOKE_AFTER_MS);
}
