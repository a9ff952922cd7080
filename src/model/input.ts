import type { ErrorObject, ValidateFunction } from 'ajv';
import { Ajv2020 } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import type { CheckedInput } from './batch.js';
import { type FieldViolation, invalidFields, ServiceError } from './errors.js';
import { childPath, type Json, type JsonObject, pointerKeys } from './json.js';
import type { Limits } from './limits.js';
import { nearNames } from './near-names.js';
import { MASK } from './secrets.js';
import type { JsonSchema } from './task-spec.js';

const MAX_VIOLATIONS = 20;

/** Where the input under validation has secrets. Validation is synchronous, so one list serves all. */
let secretPointers: string[] = [];

/** An Ajv keeps all that it has compiled, even after `removeSchema`, so each reloaded schema gets its own. */
function createAjv(): Ajv2020 {
  const ajv = new Ajv2020({
    allErrors: true,
    useDefaults: true,
    ownProperties: true,
    strict: false,
    verbose: true,
    addUsedSchema: false,
    // Compiling rejects a malformed keyword too, without the cost of compiling the meta-schema.
    validateSchema: false,
    meta: false,
    logger: false,
  });
  formats.default(ajv);
  ajv.addKeyword({
    keyword: 'secret',
    schemaType: 'boolean',
    errors: false,
    validate: (secret: boolean, _data: unknown, _schema: unknown, place?: { instancePath: string }) => {
      if (secret && place) secretPointers.push(place.instancePath);
      return true;
    },
  });
  return ajv;
}

/** Checks inputs against one task's JSON Schema. */
export class InputChecker {
  private readonly validate: ValidateFunction;

  /** Throws if the schema is malformed. */
  constructor(
    schema: JsonSchema,
    private readonly limits: Pick<Limits, 'payloadBytes' | 'nesting'>,
  ) {
    this.validate = createAjv().compile(schema);
  }

  /** Applies defaults to `value` in place. Throws a ServiceError that names each bad field under `path`. */
  check(value: JsonObject, path = 'input'): CheckedInput {
    const unfit = findUnfit(value, this.limits.nesting);
    if (unfit) {
      const field = unfit.keys.slice(0, 8).reduce<string>(childPath, path);
      throw invalidFields([{ field, description: unfit.description }], 'INVALID_INPUT');
    }
    secretPointers = [];
    if (!this.validate(value)) {
      const errors = withoutRestatedFormats((this.validate.errors ?? []).slice(0, MAX_VIOLATIONS));
      throw invalidFields(
        errors.map((error) => describe(error, value, path)),
        'INVALID_INPUT',
      );
    }
    const text = JSON.stringify(value);
    const { payloadBytes } = this.limits;
    if (text.length * 3 > payloadBytes && Buffer.byteLength(text) > payloadBytes) {
      const message = `${path} is ${Buffer.byteLength(text)} bytes of JSON, over the limit of ${payloadBytes}: pass large data by reference, or raise --max-payload`;
      throw new ServiceError('resource_exhausted', 'INPUT_TOO_LARGE', message);
    }
    return secretPointers.length === 0 ? { input: text } : { input: mask(text, secretPointers), secretInput: text };
  }
}

interface Unfit {
  readonly keys: (string | number)[];
  readonly description: string;
}

/** Finds what JSON text or a protobuf Struct would not carry faithfully. */
function findUnfit(value: Json, levelsLeft: number): Unfit | undefined {
  if (typeof value === 'number') {
    if (!Number.isFinite(value)) return { keys: [], description: 'must be a finite number' };
    // Two 64-bit ids can round to one double, and would then be taken for the same input.
    if (Math.abs(value) >= 2 ** 53 && Math.abs(value) <= 2 ** 64) {
      return { keys: [], description: 'is a whole number too large to arrive exactly: send it as a string' };
    }
  } else if (typeof value === 'string') {
    if (!value.isWellFormed()) return { keys: [], description: 'is not valid Unicode' };
  } else if (typeof value === 'object' && value !== null) {
    if (levelsLeft === 0) return { keys: [], description: 'is nested too deeply: flatten it, or raise --max-nesting' };
    for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
      const unfit = findUnfit(key, 0) ?? findUnfit((value as JsonObject)[key] as Json, levelsLeft - 1);
      if (unfit) return { ...unfit, keys: [key, ...unfit.keys] };
    }
  }
  return undefined;
}

/** Zod states a format twice, by name and as a long regular expression. The name says it better. */
function withoutRestatedFormats(errors: readonly ErrorObject[]): ErrorObject[] {
  const formats = new Set(errors.filter(({ keyword }) => keyword === 'format').map((error) => error.instancePath));
  return errors.filter(({ keyword, instancePath }) => keyword !== 'pattern' || !formats.has(instancePath));
}

function describe(error: ErrorObject, root: Json, rootPath: string): FieldViolation {
  let field = rootPath;
  let value: Json | undefined = root;
  for (const key of pointerKeys(error.instancePath)) {
    field = childPath(field, Array.isArray(value) ? Number(key) : key);
    value = (value as JsonObject | undefined)?.[key];
  }
  const { params } = error;
  switch (error.keyword) {
    case 'required':
      return { field: childPath(field, params.missingProperty), description: 'is required' };
    case 'additionalProperties':
    case 'unevaluatedProperties': {
      const key: string = params.additionalProperty ?? params.unevaluatedProperty;
      const [near] = nearNames(key, Object.keys(error.parentSchema?.properties ?? {}));
      return {
        field: childPath(field, key),
        description: `is not a known field${near ? ` (did you mean ${near}?)` : ''}`,
      };
    }
    case 'enum':
      return { field, description: `must be one of ${JSON.stringify(params.allowedValues)}` };
    default:
      return { field, description: error.message ?? 'is not valid' };
  }
}

function mask(text: string, pointers: readonly string[]): string {
  const root = JSON.parse(text) as JsonObject;
  for (const pointer of pointers) {
    const keys = pointerKeys(pointer);
    const last = keys.pop();
    const parent = keys.reduce<Json | undefined>((value, key) => (value as JsonObject | undefined)?.[key], root);
    // The parent is text by now if it was a secret itself.
    if (typeof parent !== 'object' || parent === null) continue;
    for (const key of last === undefined ? Object.keys(parent) : [last]) (parent as JsonObject)[key] = MASK;
  }
  return JSON.stringify(root);
}
