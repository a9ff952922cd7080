import { once } from 'node:events';
import { extname } from 'node:path';
import { type Command, Option } from 'commander';
import { UsageError } from '../exit.js';
import { type PromptFlags, yesOption } from '../prompt.js';
import { writeOut } from '../terminal.js';
import { inColumns, type Layout } from './columns.js';
import { delimitedEncoder, type Emit, type Encoder, FORMATS, type Format, jsonEncoder } from './formats.js';
import { OutputFile } from './output-file.js';

export interface OutputFlags extends PromptFlags {
  output?: string;
  format?: Format;
}

const FLUSH_CHARACTERS = 64 * 1024;

export function withOutput(command: Command, what: string): Command {
  return command
    .option('--output <file>', `write ${what} here, and not to stdout`)
    .addOption(new Option('--format <format>', 'by default as --output ends, or else jsonl').choices(FORMATS))
    .addOption(yesOption());
}

export function formatOfName(path: string): Format | undefined {
  return FORMATS.find((format) => extname(path).toLowerCase() === `.${format}`);
}

export async function recordEncoder(
  format: Format,
  layout: Layout,
  emit: Emit,
  toFile: boolean,
): Promise<Encoder<object>> {
  if (format === 'json' || format === 'jsonl') return jsonEncoder(emit, format);
  if (format === 'xlsx') return inColumns((await import('./xlsx.js')).xlsxEncoder(emit), layout);
  return inColumns(delimitedEncoder(emit, format === 'csv' ? ',' : '\t', toFile), layout);
}

/** Writes records to a file or to stdout. What the file held stays until `begin`. */
export interface RecordFile<T extends object> {
  begin(): void;
  write(record: T): Promise<void>;
  close(): void;
}

export async function openRecords<T extends object>(flags: OutputFlags, layout: Layout): Promise<RecordFile<T>> {
  const { output, format = formatOfName(output ?? '') ?? 'jsonl' } = flags;
  if (format === 'xlsx' && !output) throw new UsageError('--format xlsx needs --output');
  const file = output ? await OutputFile.open(output, flags) : undefined;
  let pending = '';
  let begun = false;
  const flush = (): void => {
    file?.write(pending);
    pending = '';
  };
  const emit: Emit = (piece) => {
    if (typeof piece !== 'string') file?.write(piece);
    else if (!file) writeOut(piece);
    else pending += piece;
    if (pending.length >= FLUSH_CHARACTERS) flush();
  };
  const encoder = await recordEncoder(format, layout, emit, file !== undefined);
  const close = (): void => {
    process.off('exit', close);
    if (begun) {
      encoder.end();
      flush();
    }
    file?.close();
  };
  // Ctrl-C exits at once, and must leave a file that opens.
  process.once('exit', close);
  return {
    begin() {
      begun = true;
      flush();
    },
    async write(record) {
      begun = true;
      encoder.add(record);
      if (!file && process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
    },
    close,
  };
}
