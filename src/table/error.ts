import { MASK } from '../model/secrets.js';

/** The option that settles an ambiguous file, and what to set it to. */
export interface Remedy {
  readonly option:
    | 'encoding'
    | 'delimiter'
    | 'decimal'
    | 'headerLine'
    | 'lastLine'
    | 'totalRow'
    | 'noteRow'
    | 'hiddenRows'
    | 'succeededRows'
    | 'ignoreUnknownColumns'
    | 'sheet'
    | 'maxUnpacked'
    | 'dateOrder'
    | 'timeZone';
  /** What to set it to, in words. */
  readonly value: string;
  /** The likely values, for a program that asks its user. */
  readonly choices?: readonly Choice[];
}

export interface Choice {
  readonly value: string | number | true;
  /** Completes "Set it to this value ...". */
  readonly meaning: string;
}

export function choose(option: Remedy['option'], choices: readonly Choice[]): Remedy {
  const parts = choices.map(({ value, meaning }) => `${JSON.stringify(value)} ${meaning}`);
  return { option, value: parts.join(', or '), choices };
}

export function skipOrKeep(option: Remedy['option']): Remedy {
  return choose(option, [
    { value: 'skip', meaning: 'to leave such rows out' },
    { value: 'keep', meaning: 'if they are data' },
  ]);
}

/** A file that cannot be read with certainty. Reading it again with the same options fails again. */
export class TableError extends Error {
  override readonly name = 'TableError';

  /** @param problem The message without its remedy, for a program that spells the options its own way. */
  constructor(
    readonly problem: string,
    readonly remedy?: Remedy,
  ) {
    super(remedy ? `${problem}. Set ${remedy.option} to ${remedy.value}.` : `${problem}.`);
  }
}

/** A file's text, made short and safe to show in a message. */
export function quote(text: string): string {
  const short = text.length > 60 ? `${text.slice(0, 60).toWellFormed()}…` : text;
  return JSON.stringify(short).replace(/[\u007f-\u009f]/g, '\ufffd');
}

export interface Secrecy {
  /** Whether the file may hold a secret. Messages then quote only column names, and the cells of ordinary fields. */
  readonly hasSecrets?: boolean;
}

/** Quotes text whose field is not known. Cells shift and headers go missing, so any such text could be the secret. */
export function excerpt(text: string, { hasSecrets }: Secrecy): string {
  return quote(hasSecrets ? MASK : text);
}
