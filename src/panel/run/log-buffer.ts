import { timestampMs } from '@bufbuild/protobuf/wkt';
import { LogLevel, type LogLine } from '../../gen/taskwarden/v1/run_pb.js';

/** A longer line goes on in the next row, so that no row is costly to lay out. */
const ROW_LENGTH = 2000;
// biome-ignore lint/suspicious/noControlCharactersInRegex: terminal colour codes begin with one
const COLOUR_CODES = /\u001b\[[\d;]*m/g;

/** One line on screen. All rows are equally high, which is what lets the view draw only those in sight. */
export interface LogRow {
  readonly atMs: number;
  readonly level: LogLevel;
  readonly text: string;
  /** `more` continues the entry above it, and `marker` begins an attempt. */
  readonly kind: 'entry' | 'more' | 'marker';
}

export class LogBuffer {
  readonly lines: LogLine[] = [];
  readonly rows: LogRow[] = [];
  private attempt = 1;

  add(line: LogLine): void {
    const { level } = line;
    const atMs = line.time ? timestampMs(line.time) : 0;
    this.lines.push(line);
    if (line.attempt > this.attempt) {
      this.attempt = line.attempt;
      this.rows.push({ atMs, level: LogLevel.UNSPECIFIED, text: `Attempt ${line.attempt}`, kind: 'marker' });
    }
    let kind: LogRow['kind'] = 'entry';
    for (const text of line.message.replace(COLOUR_CODES, '').split(/\r\n|[\r\n]/)) {
      for (let start = 0; start === 0 || start < text.length; start += ROW_LENGTH) {
        this.rows.push({ atMs, level, text: text.slice(start, start + ROW_LENGTH), kind });
        kind = 'more';
      }
    }
  }

  /** The log as it was written, with times in UTC. */
  asText(): string[] {
    return this.lines.map(({ time, level, message }) => {
      return `${new Date(time ? timestampMs(time) : 0).toISOString()} ${LogLevel[level]} ${message}\n`;
    });
  }
}

/** The rows that pass a filter. It looks at each row once, however often it is asked. */
export class LogSelection {
  private readonly matches: LogRow[] = [];
  private readonly needle: string;
  private scanned = 0;

  constructor(
    private readonly rows: readonly LogRow[],
    search: string,
    private readonly minLevel: LogLevel,
  ) {
    this.needle = search.toLowerCase();
  }

  current(): readonly LogRow[] {
    if (!this.needle && !this.minLevel) return this.rows;
    for (; this.scanned < this.rows.length; this.scanned++) {
      const row = this.rows[this.scanned] as LogRow;
      if (row.level >= this.minLevel && row.text.toLowerCase().includes(this.needle)) this.matches.push(row);
    }
    return this.matches;
  }
}
