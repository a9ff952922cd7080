import { parentPort, workerData } from 'node:worker_threads';
import { TableError } from '../../table/error.js';
import { type ReadRequest, readInputs } from '../../table/inputs/read-inputs.js';

export interface TableJob extends Omit<ReadRequest, 'bytes' | 'accept'> {
  readonly content: Uint8Array;
}

const PIECE_BYTES = 64 * 1024;
/** The browser holds every input until it has sent them. */
const MAX_INPUTS_LENGTH = 64 * 1024 * 1024;

const { content, ...request } = workerData as TableJob;
const rows: string[] = [];
let length = 0;

const reading = await readInputs({
  ...request,
  *bytes() {
    for (let at = 0; at < content.length; at += PIECE_BYTES) yield content.subarray(at, at + PIECE_BYTES);
  },
  accept(line, input) {
    length += input.length;
    if (length > MAX_INPUTS_LENGTH)
      throw new TableError('The file has too much data for the panel. Use taskwarden batch');
    rows.push(`[${line},${input}]`);
  },
});
parentPort?.postMessage(`{"reading":${JSON.stringify(reading)},"rows":[${reading.ready ? rows.join(',') : ''}]}`);
