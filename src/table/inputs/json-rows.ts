import { countLineBreaks, LINE_BREAK } from '../decode.js';
import { TableError } from '../error.js';

/** The text of one input, and the line that it begins on. */
export interface JsonRow {
  readonly line: number;
  readonly text: string;
}

const MAX_ROW_CHARACTERS = 16 * 1024 * 1024;

function checkLength({ line, text }: JsonRow): void {
  if (text.length > MAX_ROW_CHARACTERS) {
    throw new TableError(`Line ${line}: the input is over 16 MiB; is a quote or a bracket left open?`);
  }
}

export async function* jsonLines(pieces: AsyncIterable<string>): AsyncGenerator<JsonRow> {
  let line = 1;
  let rest = '';
  let afterReturn = false;
  for await (const piece of pieces) {
    const texts = (afterReturn && piece.startsWith('\n') ? piece.slice(1) : piece).split(LINE_BREAK);
    if (piece !== '') afterReturn = piece.endsWith('\r');
    texts[0] = rest + texts[0];
    rest = texts.pop() ?? '';
    for (const text of texts) {
      if (text.trim() !== '') yield { line, text };
      line++;
    }
    checkLength({ line, text: rest });
  }
  if (rest.trim() !== '') yield { line, text: rest };
}

/** Follows JSON text a character at a time, and cuts rows out of it. Parsing each is left to the caller. */
class Scanner {
  depth = 0;
  #line = 1;
  #held = '';
  #inString = false;
  #escaping = false;

  /** Whether a character belongs to a string, and so is no bracket or comma. */
  isQuoted(character: string | undefined): boolean {
    if (!this.#inString) {
      this.#inString = character === '"';
      return this.#inString;
    }
    this.#inString = this.#escaping || character !== '"';
    this.#escaping = !this.#escaping && character === '\\';
    return true;
  }

  hold(text: string): void {
    this.#held += text;
    checkLength({ line: this.#line, text: this.#held });
  }

  /** Takes what is held and its end, without the blank lines before it. */
  take(end: string): JsonRow {
    const whole = this.#held + end;
    const text = whole.trimStart();
    const row = { line: this.#line + countLineBreaks(whole.slice(0, whole.length - text.length)), text };
    this.#line += countLineBreaks(whole);
    this.#held = '';
    return row;
  }
}

/** Cuts one JSON array into its items, holding only one at a time. */
export async function* jsonArrayItems(pieces: AsyncIterable<string>): AsyncGenerator<JsonRow> {
  const scanner = new Scanner();
  let place: 'before' | 'first' | 'later' | 'after' = 'before';
  for await (const piece of pieces) {
    let from = 0;
    for (let at = 0; at < piece.length && place !== 'after'; at++) {
      const character = piece[at];
      if (scanner.isQuoted(character)) continue;
      if (scanner.depth === 0 && (place === 'before' ? character === '[' : character === ',' || character === ']')) {
        const row = scanner.take(piece.slice(from, at));
        from = at + 1;
        if (row.text !== '') yield row;
        else if (place === 'later' || character === ',') {
          throw new TableError(`Line ${row.line}: not valid JSON: a comma with no input beside it`);
        }
        place = character === '[' ? 'first' : character === ',' ? 'later' : 'after';
      } else if (character === '{' || character === '[') scanner.depth++;
      else if (character === '}' || character === ']') scanner.depth--;
    }
    scanner.hold(piece.slice(from));
  }
  const rest = scanner.take('');
  if (place !== 'after') throw new TableError(`Line ${rest.line}: not valid JSON: the array is never closed`);
  if (rest.text !== '') throw new TableError(`Line ${rest.line}: not valid JSON: text follows the array`);
}

/** Cuts objects that follow one another, as jq prints them, however many lines each takes. */
export async function* jsonSequence(pieces: AsyncIterable<string>): AsyncGenerator<JsonRow> {
  const scanner = new Scanner();
  for await (const piece of pieces) {
    let from = 0;
    for (let at = 0; at < piece.length; at++) {
      const character = piece[at];
      if (scanner.isQuoted(character)) continue;
      if (character === '{') scanner.depth++;
      else if (character === '}' && --scanner.depth === 0) {
        yield scanner.take(piece.slice(from, at + 1));
        from = at + 1;
      }
    }
    scanner.hold(piece.slice(from));
  }
  const rest = scanner.take('');
  if (rest.text !== '') yield rest;
}
