import type { JsonValue } from '@bufbuild/protobuf';
import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import { formatJson, formatNumber } from '../format.js';
import { download } from './download.js';
import { Card } from './layout.js';

const SHOWN_LENGTH = 50_000;

/** Preformatted text that scrolls, by keyboard too. */
export function Code({ text }: { text: string }): JSX.Element {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: a box that scrolls must take the focus
    <pre class="code-box" tabIndex={0}>
      {text}
    </pre>
  );
}

export function JsonCard({ title, value, file }: { title: string; value: JsonValue; file: string }): JSX.Element {
  const text = useMemo(() => formatJson(value), [value]);
  const save = (
    <button type="button" class="small" aria-label={`Download ${title}`} onClick={() => download(file, [text, '\n'])}>
      Download
    </button>
  );
  return (
    <Card title={title} tools={save}>
      <Code text={text.slice(0, SHOWN_LENGTH)} />
      {text.length > SHOWN_LENGTH && (
        <p class="card-foot">
          The first {formatNumber(SHOWN_LENGTH)} of {formatNumber(text.length)} characters. The download has them all.
        </p>
      )}
    </Card>
  );
}
