import { appendFileSync, closeSync, existsSync, fstatSync, ftruncateSync, openSync, rmSync } from 'node:fs';
import { messageOf } from '../../model/errors.js';
import { UsageError } from '../exit.js';
import { canAsk, confirm, type PromptFlags } from '../prompt.js';
import { printable } from '../terminal.js';

/**
 * The file that `--output` names. It is opened before anything starts, so that a bad path starts nothing, and keeps what
 * it held until the first write. One that was made for nothing is removed again.
 */
export class OutputFile {
  #written = false;

  private constructor(
    private readonly descriptor: number,
    private readonly path: string,
    private readonly existed: boolean,
  ) {}

  static async open(path: string, flags: PromptFlags): Promise<OutputFile> {
    if (/\.(xls|ods)$/i.test(path)) throw new UsageError(`cannot write ${path}: name it .xlsx or .csv`);
    const existed = existsSync(path);
    let file: OutputFile;
    try {
      file = new OutputFile(openSync(path, 'a'), path, existed);
    } catch (error) {
      throw new UsageError(`cannot write --output: ${messageOf(error)}`);
    }
    if (fstatSync(file.descriptor).size > 0 && canAsk(flags)) {
      await confirm(`Overwrite ${printable(path)}?`, `${path} is kept, and nothing was started`);
    }
    return file;
  }

  write(piece: string | Uint8Array): void {
    if (!this.#written && fstatSync(this.descriptor).isFile()) ftruncateSync(this.descriptor);
    this.#written = true;
    appendFileSync(this.descriptor, piece);
  }

  close(): void {
    closeSync(this.descriptor);
    if (!this.existed && !this.#written) rmSync(this.path, { force: true });
  }
}
