import type { LogRow } from './log-buffer.js';

/** Breaks rows to a width, after a space where there is one. It looks at each row once, however often it is asked. */
export class LogWrapping {
  private readonly wrapped: LogRow[] = [];
  private scanned = 0;

  /** @param rows May grow between calls. */
  constructor(
    private readonly rows: readonly LogRow[],
    private readonly columns: number,
  ) {}

  current(): readonly LogRow[] {
    for (; this.scanned < this.rows.length; this.scanned++) {
      const row = this.rows[this.scanned] as LogRow;
      let { text, kind } = row;
      for (let end = this.breakIn(text); end < text.length; end = this.breakIn(text)) {
        this.wrapped.push({ ...row, text: text.slice(0, end), kind });
        text = text.slice(end);
        kind = 'more';
      }
      this.wrapped.push(text === row.text ? row : { ...row, text, kind });
    }
    return this.wrapped;
  }

  private breakIn(text: string): number {
    if (text.length * 2 <= this.columns) return text.length;
    let width = 0;
    let end = 0;
    for (const character of text) {
      // East Asian characters and emoji take two cells, and the log draws a tab at most that wide.
      width += character >= '\u2e80' || character === '\t' ? 2 : 1;
      if (width > this.columns && end > 0) {
        const afterSpace = text.lastIndexOf(' ', end - 1) + 1;
        return afterSpace > end / 2 ? afterSpace : end;
      }
      end += character.length;
    }
    return end;
  }
}
