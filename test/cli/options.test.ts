import { Command } from 'commander';
import { describe, expect, test } from 'vitest';
import { moveLeadingOptions } from '../../src/cli/command-list.js';
import { runCommand } from '../../src/cli/commands/run.js';
import { withRunFilters } from '../../src/cli/filters.js';
import { errorText } from '../../src/cli/format.js';
import type { TaskCommand } from '../../src/cli/input/task-command.js';
import { futureMoment, pastMoment } from '../../src/cli/moment.js';
import { inputFields } from '../../src/table/inputs/fields.js';

describe("a task's own field", () => {
  function parse(args: string, declared: string[]) {
    const command = runCommand().option('--invented <value>') as TaskCommand;
    const { unknown } = command.parseOptions(args.split(' '));
    const properties = Object.fromEntries(declared.map((name) => [name, { type: 'string' }]));
    return { fields: command.takeOptions(unknown, inputFields({ properties })).join(' '), options: command.opts() };
  }

  test.each(['output', 'raw', 'yes', 'token', 'at', 'label', 'invented'])('wins over --%s', (name) => {
    const { fields, options } = parse(`--${name} x`, [name]);
    expect([fields, options[name]]).toEqual([`--${name} x`, undefined]);
  });

  test('leaves the option to tasks without that field, and to --option.NAME', () => {
    expect(parse('--a 1 --invented=x --raw -o json', [])).toMatchObject({
      fields: '--a 1',
      options: { invented: 'x', raw: true, json: true },
    });
    expect(parse('--output a --option.output b', ['output'])).toMatchObject({
      fields: '--output a',
      options: { output: 'b' },
    });
  });

  test('keeps a value that looks like a short option', () => {
    expect(parse('--flags -o', ['flags']).fields).toBe('--flags -o');
  });

  test('does not take a reserved option', () => {
    expect(parse('--reason x', ['reason'])).toMatchObject({ fields: '', options: { reason: 'x' } });
  });

  test('--token explains the safe way, without repeating the token', () => {
    expect(() => parse('--token hunter22', [])).toThrow(/^(?!.*hunter22).*TASKWARDEN_TOKEN/);
  });
});

describe('filters', () => {
  const parse = (args: string) =>
    withRunFilters(new Command())
      .exitOverride()
      .configureOutput({ writeErr() {} })
      .parse(args.split(' '), { from: 'user' })
      .opts();

  test('keep every state', () => {
    expect(parse('--state failed --state timed-out,cancelled').state).toEqual(['failed', 'timed_out', 'cancelled']);
  });

  test.each([
    ['--state faild', 'Did you mean failed'],
    ['--task a --task b', 'twice'],
    ['--actor=', 'empty'],
    ['--since 25:00', 'yesterday'],
    ['--since 2030-02-30', 'yesterday'],
  ])('refuse %s', (args, message) => expect(() => parse(args)).toThrow(message));

  test.each([
    ['yesterday', new Date(2030, 1, 28)],
    ['today', new Date(2030, 2, 1)],
    ['22:00', new Date(2030, 1, 28, 22)],
    ['6:30', new Date(2030, 2, 1, 6, 30)],
    ['yesterday 06:30', new Date(2030, 1, 28, 6, 30)],
    ['2h ago', new Date(2030, 2, 1, 7)],
    ['2030-01-31 08:00', new Date(2030, 0, 31, 8)],
    ['2030-01-31', new Date(Date.UTC(2030, 0, 31))],
  ])('read %s at nine on 1 March', (text, moment) => expect(pastMoment(text, new Date(2030, 2, 1, 9))).toEqual(moment));
});

describe('a start time, at nine on 1 March,', () => {
  const at = (text: string) => futureMoment('--at', text, new Date(2030, 2, 1, 9));

  test.each([
    ['02:00', new Date(2030, 2, 2, 2)],
    ['22:00', new Date(2030, 2, 1, 22)],
    ['tomorrow 22:00', new Date(2030, 2, 2, 22)],
    ['in 90m', new Date(2030, 2, 1, 10, 30)],
  ])('may be %s', (text, moment) => expect(at(text)).toEqual(moment));

  test.each([
    ['today 02:00', 'has passed'],
    ['tomorrow', 'takes a delay or a time'],
  ])('may not be %s', (text, message) => expect(() => at(text)).toThrow(message));
});

test.each([
  ['--server a:1 --json batches show x', 'batches show x --server a:1 --json'],
  ['--server=a:1 runs --server b:2', 'runs --server b:2'],
  ['--tls run t -- --n 1', 'run t --tls -- --n 1'],
])('options may stand before the command: %s', (given, moved) => {
  expect(moveLeadingOptions(given.split(' ')).join(' ')).toBe(moved);
});

test('an error shows its own fields and the errors that it holds', () => {
  const inner = { name: 'Error', message: 'one', stack: '', code: '', errors: [] };
  expect(errorText({ ...inner, message: 'both', fields: { status: 503 }, errors: [inner] })).toBe(
    'Error: both\n  status: 503\n  - Error: one',
  );
});
