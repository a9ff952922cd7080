import type { JsonObject } from '../../model/json.js';
import type { TableOptions } from '../options.js';
import type { DateOptions } from './date-field.js';

export interface InputOptions extends Omit<TableOptions, 'columns' | 'onSkip' | 'onRemark'>, DateOptions {
  /** Leave out the columns and keys that are not fields of the task. By default they are an error. */
  readonly ignoreUnknownColumns?: boolean;
  /** Keep the spaces around a cell's text, and its accents as they are encoded. */
  readonly exactText?: boolean;
  /** What to do with the rows that succeeded, in a file of a batch's results. By default they are an error. */
  readonly succeededRows?: 'skip' | 'keep';
  /** Take the rows that were interrupted, in such a file. By default they are left out, since their work may be done. */
  readonly includeInterrupted?: boolean;
}

export interface InputContext extends InputOptions {
  /** Tells the user of something that was left out or decided. Of those with one `kind`, only the first is told. */
  remark(message: string, kind?: string): void;
}

/** One row of a file of any format. */
export interface InputRow {
  readonly line: number;
  /** Throws, naming the line, if this row is bad. Later rows can still be read. Undefined if it is left out. */
  read(): JsonObject | undefined;
}
