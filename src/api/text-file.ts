/**
 * The text of a settings file, in UTF-8 or in the UTF-16 that Windows PowerShell writes. A legacy code page is refused:
 * nothing in the bytes says which one it is, and a wrong guess would turn one name into another.
 */
export function decodeText(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const [before = ''] = new TextDecoder(encoding).decode(bytes).split('\uFFFD', 1);
    const guess = encoding === 'utf-8' ? ', and may be in a Windows code page' : '';
    throw new Error(
      `line ${before.split('\n').length} is not valid ${encoding.toUpperCase()}${guess}: save the file as UTF-8`,
    );
  }
}

/** Without a byte-order mark, UTF-16 shows in the zero byte of a first character that is Latin. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
