import { InvalidArgumentError, Option } from 'commander';
import type { Labels } from '../model/labels.js';
import { printable } from './terminal.js';

export function labelOption(description: string): Option {
  return new Option('--label <key=value>', `${description}; repeat it for several`).argParser(
    (text, earlier: Labels = {}) => {
      const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
      if (key === undefined) throw new InvalidArgumentError('Give a key and a value, such as ticket=OPS-12.');
      if (Object.hasOwn(earlier, key)) throw new InvalidArgumentError(`The key ${key} is given twice.`);
      return { ...earlier, [key]: value };
    },
  );
}

export function labelsText(labels: Labels): string {
  return printable(
    Object.entries(labels)
      .map(([key, value]) => `${key}=${value}`)
      .join(' '),
  );
}
