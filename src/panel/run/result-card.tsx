import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { isObject } from '../form/fields.js';
import { formatNumber } from '../format.js';
import { CSV_START, csvLine } from '../ui/csv.js';
import { download } from '../ui/download.js';
import { JsonCard } from '../ui/json.js';
import { Card } from '../ui/layout.js';
import { fieldNames, fieldOf, RecordTable } from '../ui/records.js';

const SHOWN_ROWS = 100;
const MAX_COLUMNS = 100;
const MAX_TABLES = 5;

function isRecordList(value: JsonValue): value is JsonObject[] {
  if (!Array.isArray(value) || !value.every(isObject)) return false;
  const columns = fieldNames(value).length;
  return columns > 0 && columns <= MAX_COLUMNS;
}

/** A result as JSON. A list of records, on its own or as a field of the result, is shown as a table. */
export function ResultCards({ runId, result }: { runId: string; result: JsonValue }): JSX.Element {
  const [asJson, setAsJson] = useState(false);
  const lists = useMemo(
    () =>
      Object.entries(isObject(result) ? result : { '': result })
        .filter(([, value]) => isRecordList(value))
        .slice(0, MAX_TABLES),
    [result],
  );
  const isList = Array.isArray(result) && lists.length > 0;
  return (
    <>
      {lists.map(([name, records], index) => (
        <ListCard
          key={name}
          title={isList ? 'Result' : `Result: ${name}`}
          records={records as JsonObject[]}
          file={`${runId}-result${index > 0 ? `-${index + 1}` : ''}.csv`}
          onJson={isList && !asJson ? () => setAsJson(true) : undefined}
        />
      ))}
      {(!isList || asJson) && (
        <JsonCard title={isList ? 'Result as JSON' : 'Result'} value={result} file={`${runId}-result.json`} />
      )}
    </>
  );
}

function ListCard({
  title,
  records,
  file,
  onJson,
}: {
  title: string;
  records: readonly JsonObject[];
  file: string;
  onJson?: () => void;
}): JSX.Element {
  const names = useMemo(() => fieldNames(records), [records]);
  const save = (): void =>
    download(file, [
      CSV_START,
      csvLine(names),
      ...records.map((record) => csvLine(names.map((name) => fieldOf(record, name)))),
    ]);
  const tools = (
    <>
      {onJson && (
        <button type="button" class="small" onClick={onJson}>
          Show JSON
        </button>
      )}
      <button type="button" class="small" onClick={save}>
        Download CSV
      </button>
    </>
  );
  return (
    <Card title={title} tools={tools}>
      <RecordTable label={title} records={records.slice(0, SHOWN_ROWS)} names={names} />
      {records.length > SHOWN_ROWS && (
        <p class="card-foot">
          The first {SHOWN_ROWS} of {formatNumber(records.length)} rows. The download has them all.
        </p>
      )}
    </Card>
  );
}
