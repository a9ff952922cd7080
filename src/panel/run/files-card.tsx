import type { JsonValue } from '@bufbuild/protobuf';
import type { ComponentChild } from 'preact';
import type { Run } from '../../gen/taskwarden/v1/run_pb.js';
import { downloadFile, FILE_ID } from '../api/files.js';
import { formatBytes } from '../format.js';
import { ActionButton } from '../ui/action-button.js';
import { Card } from '../ui/layout.js';

const SHOWN_INPUTS = 20;

/** The files that a run wrote, and those that it was given. */
export function FilesCard({ run }: { run: Run }): ComponentChild {
  const given = filesIn(run.input ?? {}, 'input').slice(0, SHOWN_INPUTS);
  const files = [
    ...run.files.map(({ id, name, size, sha256 }) => ({
      id,
      name,
      note: `${formatBytes(Number(size))}, SHA-256 ${sha256}`,
    })),
    ...given.map(([name, id]) => ({ id, name, note: 'Uploaded for this run' })),
  ];
  if (files.length === 0) return null;
  return (
    <Card title="Files">
      <ul class="entries">
        {files.map(({ id, name, note }) => (
          <li key={id + name}>
            <div class="inline apart">
              <strong>
                <bdi>{name}</bdi>
              </strong>
              <ActionButton small label="Download" name={`Download ${name}`} act={() => downloadFile(id, name)} />
            </div>
            <p class="hint">{note}</p>
          </li>
        ))}
      </ul>
    </Card>
  );
}

function filesIn(value: JsonValue, path: string): [path: string, id: string][] {
  if (typeof value === 'string') return FILE_ID.test(value) ? [[path, value]] : [];
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) => filesIn(inner, `${path}.${key}`));
}
