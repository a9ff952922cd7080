import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import type { Client } from '../../client/client.js';
import { FILE_ID } from '../../model/files.js';
import type { Json, JsonObject } from '../../model/json.js';
import type { InputFields } from '../../table/inputs/fields.js';
import { rereadable } from '../input/source.js';
import { note, printable } from '../terminal.js';
import { withProgress } from './transfer.js';

/**
 * Uploads each path that a flag gives to a file field, and puts the stored file's id in its place. It is for flags alone:
 * a path in a file that a colleague sent must not send one of this user's files to the server.
 */
export async function uploadPaths(
  client: Client,
  task: string,
  fromFlags: JsonObject,
  { fields }: InputFields,
): Promise<JsonObject> {
  const upload = async (value: Json): Promise<Json> => {
    if (typeof value !== 'string' || FILE_ID.test(value)) return value;
    const path = await rereadable(value);
    const name = value === '-' ? 'stdin' : basename(value);
    const { size } = await stat(path);
    const stored = await client.uploadFile(task, name, withProgress(createReadStream(path), name, size), { size });
    note(printable(`Uploaded ${name} as ${stored.id}`));
    return stored.id;
  };
  const input = { ...fromFlags };
  for (const field of fields) {
    const value = Object.hasOwn(input, field.name) ? input[field.name] : undefined;
    if (value !== undefined && field.isFile) input[field.name] = await upload(value);
    if (!Array.isArray(value) || !field.item().isFile) continue;
    const ids: Json[] = [];
    for (const item of value) ids.push(await upload(item));
    input[field.name] = ids;
  }
  return input;
}
