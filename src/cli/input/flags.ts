import { Help } from 'commander';
import type { Json, JsonObject } from '../../model/json.js';
import { nearNames } from '../../model/near-names.js';
import { quote } from '../../table/error.js';
import type { Field, InputFields, Shape } from '../../table/inputs/fields.js';
import { fromText } from '../../table/inputs/from-text.js';
import { matchName } from '../../table/names.js';
import { UsageError } from '../exit.js';
import { flagName } from '../options.js';
import { jsonText, printable } from '../terminal.js';
import { RESERVED_FLAGS } from './task-command.js';

/** Reaches a field whose name the command has taken for an option of its own. */
const PREFIX = 'input.';
const MAX_FLAG_WIDTH = 32;
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/** Reads `--field value` arguments. A list takes its flag once for each item, or a JSON array. */
export function inputFromFlags(args: readonly string[], input: InputFields): JsonObject {
  const values = new Map<string, Json>();
  const rest = args.filter((arg) => arg !== '--');
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, given, attached] = /^--([^=]+)(?:=(.*))?$/s.exec(arg) ?? [];
    if (given === undefined) throw new UsageError(`unexpected "${arg}": give each field as --name value`);
    const flag = `--${given}`;
    const { name, shape, negated } = resolve(given, input);
    const next = rest[0]?.startsWith('--') ? undefined : rest[0];
    const isSwitch = isUntyped(shape) || shape.types.has('boolean') || shape.choices.includes(true);
    if (negated && attached !== undefined) throw new UsageError(`${flag} takes no value`);
    const text = negated ? undefined : (attached ?? (next === undefined ? undefined : rest.shift()));
    if (text === undefined && !isSwitch) {
      throw new UsageError(`${flag} needs a value; write ${flag}=VALUE if it starts with two dashes`);
    }
    const earlier = values.get(name);
    if (text !== undefined && isList(shape)) {
      const items = listFromText(shape, text, flag);
      values.set(name, [...(Array.isArray(earlier) ? earlier : []), ...items]);
    } else if (earlier === undefined) {
      values.set(name, text === undefined ? !negated : valueFromText(shape, text, flag));
    } else {
      throw new UsageError(`${flag} is given twice`);
    }
  }
  return Object.fromEntries(values);
}

function resolve(flag: string, { fields, undeclared }: InputFields): { name: string; shape: Shape; negated: boolean } {
  const names = fields.map(({ name }) => name);
  const find = (wanted: string): Field | undefined => {
    const matches = matchName(wanted, names).flatMap((at) => fields[at] ?? []);
    if (matches.length > 1) throw new UsageError(`--${flag} could be ${matches.map(({ name }) => name).join(' or ')}`);
    return matches[0];
  };
  const wanted = flag.startsWith(PREFIX) ? flag.slice(PREFIX.length) : flag;
  const field = find(wanted);
  if (field) return { name: field.name, shape: field, negated: false };
  const opposite = wanted.startsWith('no-') ? find(wanted.slice(3)) : undefined;
  if (opposite?.types.has('boolean')) return { name: opposite.name, shape: opposite, negated: true };
  if (undeclared) return { name: wanted, shape: undeclared(wanted), negated: false };
  const [near] = nearNames(wanted, names.map(flagName));
  const hint = near ? `did you mean --${near}?` : 'add --help to list its fields';
  throw new UsageError(`--${flag} is neither an option nor a field of this task: ${hint}`);
}

function isUntyped({ types, choices }: Shape): boolean {
  return types.size === 0 && choices.length === 0;
}

function isList({ types }: Shape): boolean {
  return types.has('array') && [...types].every((type) => type === 'array' || type === 'null');
}

function listFromText(shape: Shape, text: string, flag: string): Json[] {
  const whole = text.trimStart().startsWith('[') ? valueFromText(shape, text, flag) : undefined;
  return Array.isArray(whole) ? whole : [valueFromText(shape.item(), text, flag)];
}

export function valueFromText(shape: Shape, text: string, flag: string): Json {
  if (isUntyped(shape)) return guess(text);
  return fromText(
    shape,
    text,
    () => (shape.secret ? flag : `${flag} ${quote(text)}`),
    () => (DECIMAL.test(text.trim()) ? Number(text) : undefined),
  );
}

/** With no type to go by, text is JSON only where nothing of it is lost: `5` is a number, and `007` and `1.10` are not. */
function guess(text: string): Json {
  try {
    const value = JSON.parse(text) as Json;
    return typeof value === 'object' || String(value) === text ? value : text;
  } catch {
    return text;
  }
}

/** The flag that sets a field. */
export function fieldFlag(name: string): string {
  return RESERVED_FLAGS.has(`--${flagName(name)}`) ? `--${PREFIX}${flagName(name)}` : `--${flagName(name)}`;
}

/** What a value may be, such as `integer|all`. */
export function kindsOf({ types, whole, choices }: Shape, format?: Json): string {
  const kindOf = (type: string): string => {
    if (type === 'number' && whole) return 'integer';
    return type === 'string' && typeof format === 'string' ? format : type;
  };
  return [...[...types].map(kindOf), ...choices.map(String)].join('|') || 'value';
}

export function fieldsHelp({ fields, undeclared }: InputFields): string {
  const rows = fields.map((field) => {
    const { name, required, schema } = field;
    const kinds = kindsOf(field, schema.format);
    const remarks = [
      typeof schema.description === 'string' && schema.description,
      schema.default === undefined ? required && '(required)' : `(default: ${jsonText(schema.default)})`,
      schema.secret === true && '(secret)',
    ];
    const value = kinds === 'boolean' ? '' : ` <${kinds}>`;
    return [`${fieldFlag(name)}${value}`, remarks.filter(Boolean).join(' ')].map(printable);
  });
  if (rows.length === 0)
    return `Fields: ${undeclared ? 'any, as --name value. The task declares none, so none is checked' : 'none'}`;
  const help = new Help();
  help.prepareContext({ helpWidth: process.stdout.columns || 80 });
  const width = Math.min(MAX_FLAG_WIDTH, Math.max(...rows.map(([flag = '']) => flag.length)));
  const item = ([flag = '', text = '']: string[]): string =>
    flag.length > width && text
      ? `  ${flag}\n${help.formatItem('', width, text, help)}`
      : help.formatItem(flag, width, text, help);
  return ['Fields:', ...rows.map(item)].join('\n');
}
