import { styleText } from 'node:util';

type Style = Parameters<typeof styleText>[0];

/** What a terminal would act on and not show: control characters, and the marks that reorder or break a line. */
const UNPRINTABLE = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;

const CLEAR_LINE = '\r\x1b[2K';
let status = '';
let statusHeld = false;

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Users' text as one harmless line. */
export function printable(text: string): string {
  return text.replaceAll('\n', '\\n').replace(UNPRINTABLE, escaped);
}

/** Keeps tabs and line breaks. The indent stops a later line from passing for one of the command's own. */
export function printableLines(text: string, indent = ''): string {
  return text.replace(/\r?\n|[^\n\t]/gu, (part) => (part.endsWith('\n') ? `\n${indent}` : printable(part)));
}

/** Errors quote options, and a connection string given to the wrong one would show its password. */
export function withoutPasswords(text: string): string {
  return text.replace(/(:\/+[^\s:/]*:)\S*@/g, '$1***@');
}

/** JSON that parses to the same value and is harmless on a terminal. */
export function jsonText(value: unknown, indent?: number): string {
  return JSON.stringify(value, undefined, indent).replace(UNPRINTABLE, (part) =>
    part === '\n' ? part : escaped(part),
  );
}

export function isTerminal(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== 'dumb';
}

export function paint(style: Style, text: string, stream: NodeJS.WriteStream = process.stdout): string {
  return isTerminal(stream) && !process.env.NO_COLOR ? styleText(style, text, { validateStream: false }) : text;
}

/** False if the reader of stdout is behind. */
export function writeOut(text: string): boolean {
  return aboveStatus(() => process.stdout.write(text));
}

/** Writes a line to stdout, and waits while its reader is behind. */
export async function print(line: string): Promise<void> {
  if (writeOut(`${line}\n`)) return;
  await new Promise((resolve) => process.stdout.once('drain', resolve));
}

/** Writes a line for people to stderr. */
export function note(line: string): void {
  aboveStatus(() => process.stderr.write(`${line}\n`));
}

/** Replaces the last line of a terminal. Empty text removes it. */
export function showStatus(text: string): void {
  if (statusHeld || !isTerminal(process.stderr) || (text === '' && status === '')) return;
  // With wrapping off, a line that is too long is cut and can still be cleared.
  status = text && `\x1b[?7l${text}\x1b[?7h`;
  process.stderr.write(CLEAR_LINE + status);
}

/** Keeps the last line clear while the user types on it. */
export function holdStatus(held: boolean): void {
  showStatus('');
  statusHeld = held;
}

function aboveStatus(write: () => boolean): boolean {
  if (status) process.stderr.write(CLEAR_LINE);
  const flowing = write();
  if (status) process.stderr.write(status);
  return flowing;
}

/** Ends quietly when the reader of stdout leaves, as `head` does. */
export function tolerateClosedPipes(): void {
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    showStatus('');
    if (error.code === 'EPIPE') process.exit();
    note(`error: cannot write the output: ${error.message}`);
    process.exit(1);
  });
}
