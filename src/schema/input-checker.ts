import type { CheckedInput } from '../model/batch.js';
import { invalidFields, ServiceError } from '../model/errors.js';
import type { Json } from '../model/json.js';
import type { Limits } from '../model/limits.js';
import { MASK } from '../model/secrets.js';
import type { JsonSchema } from '../model/task-spec.js';
import { COERCE } from './keywords.js';
import { SchemaReader } from './schema-reader.js';
import { containsMask, type Keys, masked, valueAt } from './secrets.js';
import { findUnfit } from './unfit.js';
import { pathOf } from './violations.js';

/** A stored input as one version of its task would take it, or the reason why that version must not run it. */
export type Fit = (CheckedInput & { readonly problem?: undefined }) | { readonly problem: string };

/** Checks inputs against one version of a task's schema. It needs only the schema's JSON, so any node can make one. */
export class InputChecker {
  private readonly reader: SchemaReader;
  private readonly schemaText: string;
  private readonly coerces: boolean;

  /** Throws if the schema is malformed. It takes milliseconds, so keep the checker. */
  constructor(
    schema: JsonSchema,
    private readonly limits: Pick<Limits, 'payloadBytes' | 'nesting'>,
  ) {
    this.reader = new SchemaReader(schema);
    this.schemaText = JSON.stringify(schema);
    this.coerces = this.schemaText.includes(COERCE);
  }

  /** Gives the input as it is stored, with its defaults. Throws a ServiceError that names each bad field under `path`. */
  check(given: Json, path = 'input'): CheckedInput {
    refuseUnfit(given, this.limits.nesting, path);
    const value = this.reader.normalize(given);
    // Coercion can turn text into a number that is too large.
    if (this.coerces) refuseUnfit(value, Infinity, path);
    const secrets = this.reader.secrets.placesIn(value);
    const copied = secrets.filter((keys) => containsMask(valueAt(given, keys)));
    if (copied.length > 0) {
      const description = `is ${MASK}, which only stands for a secret where an input is shown: give the secret itself`;
      throw invalidFields(
        copied.slice(0, 20).map((keys) => ({ field: pathOf(path, keys), description })),
        'INVALID_INPUT',
      );
    }
    if (!this.accepts(value, given)) throw invalidFields(this.reader.violations(value, path), 'INVALID_INPUT');
    const text = JSON.stringify(value);
    const { payloadBytes } = this.limits;
    if (text.length * 3 > payloadBytes && Buffer.byteLength(text) > payloadBytes) {
      const message = `${path} is ${Buffer.byteLength(text)} bytes of JSON, over the limit of ${payloadBytes}: pass large data by reference, or raise --max-payload`;
      throw new ServiceError('resource_exhausted', 'INPUT_TOO_LARGE', message);
    }
    return stored(text, secrets);
  }

  /**
   * Whether this version may run an input that another accepted. A field that the other version lists and this one only
   * lets through, as a loose object or a task with no schema does, counts as ignored: this version's code was not written
   * for it. A field that neither lists passes. What either version holds secret stays masked.
   *
   * @param acceptedBy Without it, only this version's schema is asked.
   */
  fit(input: CheckedInput, acceptedBy?: InputChecker): Fit {
    if (acceptedBy?.schemaText === this.schemaText) return { input: input.input, secretInput: input.secretInput };
    const given: unknown = JSON.parse(input.secretInput ?? input.input);
    const value = this.reader.normalize(given);
    const hidden = input.secretInput === undefined ? [] : placesOfMasks(JSON.parse(input.input), []);
    if (!this.accepts(value, given)) {
      return { problem: invalidFields(this.reader.violations(value, 'input', hidden.length === 0)).message };
    }
    const ignored = acceptedBy && this.reader.fieldKnownOnlyTo(acceptedBy.reader, given);
    if (ignored) return { problem: `${pathOf('input', ignored)} is not a known field` };
    return stored(JSON.stringify(value), [...hidden, ...this.reader.secrets.placesIn(value)]);
  }

  /** A JSON Schema judges what was sent, so a default that breaks a rule such as `oneOf` is not the caller's fault. */
  private accepts(value: unknown, given: unknown): boolean {
    return this.reader.accepts(value) || (value !== given && this.reader.accepts(given));
  }
}

function refuseUnfit(value: unknown, nesting: number, path: string): void {
  const unfit = findUnfit(value, nesting);
  if (!unfit) return;
  throw invalidFields(
    [{ field: pathOf(path, unfit.keys.slice(0, 8)), description: unfit.description }],
    'INVALID_INPUT',
  );
}

function stored(text: string, secrets: readonly Keys[]): CheckedInput {
  return secrets.length === 0 ? { input: text } : { input: masked(text, secrets), secretInput: text };
}

function placesOfMasks(value: unknown, keys: Keys): Keys[] {
  if (typeof value !== 'object' || value === null) return value === MASK ? [keys] : [];
  return Object.entries(value).flatMap(([key, inner]) => placesOfMasks(inner, [...keys, key]));
}
