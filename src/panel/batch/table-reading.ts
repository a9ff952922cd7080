import type { JsonObject } from '@bufbuild/protobuf';
import { sendFile } from '../api/http.js';

export type ReadOptions = Readonly<Record<string, string | number | boolean>>;
export type Row = readonly [line: number, input: JsonObject];

/** The option that settles an ambiguous file. */
export interface Remedy {
  readonly option: string;
  /** What to set it to, in words. */
  readonly value: string;
  readonly choices?: readonly { readonly value: string | number | true; readonly meaning: string }[];
}

/** How the node read a file. Its lists hold the first few of what the counts count. */
export interface Reading {
  readonly ready: boolean;
  readonly format?: string;
  readonly encoding?: string;
  readonly delimiter?: string;
  readonly sheet?: string;
  readonly headerLine?: number;
  readonly columns: readonly { readonly title: string; readonly field: string }[];
  readonly rows: number;
  readonly preview: readonly { readonly line: number; readonly input: JsonObject }[];
  readonly remarks: readonly string[];
  readonly remarkCount: number;
  readonly badRows: readonly string[];
  readonly badRowCount: number;
  readonly stopped?: { readonly problem: string; readonly remedy?: Remedy };
}

export interface ReadTable {
  readonly reading: Reading;
  /** Empty unless the reading is ready. */
  readonly rows: readonly Row[];
}

export function readTable(task: string, file: File, options: ReadOptions, signal: AbortSignal): Promise<ReadTable> {
  const query = new URLSearchParams({ name: file.name, options: JSON.stringify(options) });
  return sendFile('POST', `tables/${encodeURIComponent(task)}?${query}`, file, signal);
}
