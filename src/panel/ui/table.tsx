import type { ComponentChild, JSX } from 'preact';

export interface Column<Row> {
  readonly title: string;
  /** `wide` takes the width that is left. The others do not wrap. */
  readonly kind?: 'number' | 'wide' | 'actions' | 'select';
  cell(row: Row, index: number): ComponentChild;
}

interface TableProps<Row> {
  readonly label: string;
  readonly columns: readonly Column<Row>[];
  readonly rows: readonly Row[];
  /** For columns that may not fit, with nothing in them that takes the focus. */
  readonly scrolls?: boolean;
  rowKey(row: Row, index: number): string;
}

/** On a narrow screen each row becomes a block, whose cells are named by `data-title`. */
export function Table<Row>({ label, columns, rows, scrolls, rowKey }: TableProps<Row>): JSX.Element {
  return (
    <div class="table" tabIndex={scrolls ? 0 : undefined}>
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ title, kind }) => (
              <th key={title} scope="col" class={kind}>
                {kind === 'actions' || kind === 'select' ? <span class="unseen">{title}</span> : title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={rowKey(row, index)}>
              {columns.map(({ title, kind, cell }) => (
                <td key={title} class={kind} data-title={title}>
                  {cell(row, index)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

const CLIP_LENGTH = 300;

/** One line of text of any length, with more of it in the tooltip. */
export function Clipped({ text, code }: { text: string; code?: boolean }): ComponentChild {
  const shown = text.length > CLIP_LENGTH ? `${text.slice(0, CLIP_LENGTH)}…` : text;
  return (
    text && (
      <span class={code ? 'clipped code' : 'clipped'} title={shown}>
        {shown}
      </span>
    )
  );
}
