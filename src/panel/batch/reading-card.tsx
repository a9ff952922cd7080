import type { ComponentChild, JSX } from 'preact';
import { useState } from 'preact/hooks';
import { Control } from '../form/control.js';
import { counted, formatNumber } from '../format.js';
import { Card, Facts } from '../ui/layout.js';
import { Notice } from '../ui/notice.js';
import { fieldNames, RecordTable } from '../ui/records.js';
import type { Reading, ReadOptions, Remedy } from './table-reading.js';

const FORMATS: Readonly<Record<string, string>> = { csv: 'CSV', xlsx: 'Excel workbook', json: 'JSON' };

interface ReadingCardProps {
  readonly reading: Reading;
  onOption(option: ReadOptions): void;
}

/** How a file was read, what is wrong with it, and what has to be decided before it can run. */
export function ReadingCard({ reading, onOption }: ReadingCardProps): JSX.Element {
  const { format, delimiter, columns, preview, stopped, badRowCount, remarks, remarkCount } = reading;
  const records = preview.map(({ input }) => input);
  return (
    <Card title="How it was read">
      {stopped && (
        <Notice tone={stopped.remedy ? 'warn' : 'bad'}>
          <p class="prose">{stopped.problem}.</p>
          {stopped.remedy && <Decision key={stopped.remedy.option} remedy={stopped.remedy} onOption={onOption} />}
        </Notice>
      )}
      {badRowCount > 0 && (
        <Notice tone="bad">
          <p>
            <strong>{counted(badRowCount, 'bad row')}.</strong> Nothing starts until every row is good: correct the
            file, and choose it again.
          </p>
          <Lines lines={reading.badRows} count={badRowCount} />
        </Notice>
      )}
      <Facts
        facts={{
          'Good rows': !stopped && formatNumber(reading.rows),
          Format:
            format &&
            [FORMATS[format], reading.encoding, delimiter && `split on ${JSON.stringify(delimiter)}`]
              .filter(Boolean)
              .join(', '),
          Sheet: reading.sheet,
          Header: reading.headerLine && `Line ${reading.headerLine}`,
          Columns: columns.map(({ title, field }) => (title === field ? field : `${title} → ${field}`)).join(', '),
          Remarks: remarkCount > 0 && <Lines lines={remarks} count={remarkCount} />,
        }}
      />
      {records.length > 0 && (
        <RecordTable
          label="The first rows"
          records={records}
          names={fieldNames(records)}
          lead={{ title: 'Line', cell: (_, index) => preview[index]?.line }}
        />
      )}
    </Card>
  );
}

function Lines({ lines, count }: { lines: readonly string[]; count: number }): JSX.Element {
  return (
    <ul>
      {lines.map((line, index) => (
        <li key={index}>{line}</li>
      ))}
      {count > lines.length && <li>and {formatNumber(count - lines.length)} more</li>}
    </ul>
  );
}

function Decision({ remedy, onOption }: { remedy: Remedy; onOption(option: ReadOptions): void }): ComponentChild {
  const [text, setText] = useState('');
  const { option, choices, value } = remedy;
  const name = option.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  if (option === 'maxUnpacked') return <p>Start a workbook of this size with taskwarden batch.</p>;
  if (choices) {
    return (
      <ul class="choices">
        {choices.map((choice) => (
          <li key={choice.value}>
            <button type="button" class="small" onClick={() => onOption({ [option]: choice.value })}>
              {choice.value === true ? name : String(choice.value)}
            </button>{' '}
            {choice.meaning}
          </li>
        ))}
      </ul>
    );
  }
  const submit = (event: Event): void => {
    event.preventDefault();
    onOption({ [option]: option.endsWith('Line') ? Number(text) : option === 'ignoreUnknownColumns' || text });
  };
  return (
    <form class="choices" onSubmit={submit}>
      <Control
        label={`Set the ${name}`}
        kind="text"
        hint={`To ${value}.`}
        text={text}
        violations={[]}
        onText={setText}
      />
      <button type="submit" class="small">
        Read again
      </button>
    </form>
  );
}
