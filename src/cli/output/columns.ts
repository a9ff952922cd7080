import { isObject } from '../../model/json.js';
import type { Encoder } from './formats.js';

export interface Layout {
  readonly columns: readonly string[];
  /** Columns that hold objects. Each key of those gets a column of its own too, such as `result.total`. */
  readonly spread?: readonly string[];
}

const SAMPLED_RECORDS = 1000;
const MAX_KEYS = 200;

/**
 * Writes records as a header and rows. The header must come first, so it holds back the first records to learn their
 * keys. A key that first appears later is only in its object's own column.
 */
export function inColumns(rows: Encoder<readonly unknown[]>, { columns, spread = [] }: Layout): Encoder<object> {
  const member = (record: unknown, key: string): unknown =>
    isObject(record) && Object.hasOwn(record, key) ? record[key] : undefined;
  let held: object[] | undefined = [];
  let paths: [column: string, key: string][] = [];
  const write = (record: object): void =>
    rows.add([
      ...columns.map((column) => member(record, column)),
      ...paths.map(([column, key]) => member(member(record, column), key)),
    ]);
  const release = (): void => {
    const records = held;
    if (!records) return;
    held = undefined;
    paths = spread.flatMap((column) => {
      const keys = records
        .map((record) => member(record, column))
        .flatMap((value) => (isObject(value) ? Object.keys(value) : []));
      return [...new Set(keys)].slice(0, MAX_KEYS).map((key): [string, string] => [column, key]);
    });
    rows.add([...columns, ...paths.map((path) => path.join('.'))]);
    records.forEach(write);
  };
  return {
    add(record) {
      if (!held) write(record);
      else if (held.push(record) === SAMPLED_RECORDS || spread.length === 0) release();
    },
    end() {
      release();
      rows.end();
    },
  };
}
