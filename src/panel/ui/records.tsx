import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import type { JSX } from 'preact';
import { isObject } from '../form/fields.js';
import { formatJson } from '../format.js';
import { Clipped, type Column, Table } from './table.js';

export function fieldOf(record: JsonValue | undefined, name: string): JsonValue | undefined {
  return isObject(record) && Object.hasOwn(record, name) ? record[name] : undefined;
}

/** Sorted, since a response does not keep the order of an object's fields. */
export function fieldNames(records: readonly (JsonValue | undefined)[]): string[] {
  const names = new Set<string>();
  for (const record of records) for (const name of isObject(record) ? Object.keys(record) : []) names.add(name);
  return [...names].sort();
}

/** JSON objects as a table, with a column for each field. */
export function RecordTable(props: {
  label: string;
  records: readonly JsonObject[];
  names: readonly string[];
  lead?: Column<JsonObject>;
}): JSX.Element {
  const { label, records, names, lead } = props;
  const columns = names.map(
    (name): Column<JsonObject> => ({
      title: name,
      kind: records.every((record) => typeof (fieldOf(record, name) ?? 0) === 'number') ? 'number' : undefined,
      cell(record) {
        const value = fieldOf(record, name);
        return value !== undefined && <Clipped text={typeof value === 'string' ? value : formatJson(value, 0)} />;
      },
    }),
  );
  return (
    <Table
      label={label}
      columns={lead ? [lead, ...columns] : columns}
      rows={records}
      rowKey={(_, index) => String(index)}
      scrolls
    />
  );
}
