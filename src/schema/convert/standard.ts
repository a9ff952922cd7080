import { REFINED } from '../keywords.js';
import { patternCheck, type Step, setSteps } from '../steps.js';
import { isNode, type SchemaNode, SchemaWalker, subschemas } from '../walk.js';
import { SchemaProblem, untraceableMark } from './schema-problem.js';
import { fromValibot, isValibot } from './valibot.js';

export interface StandardIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[];
}

export type StandardResult =
  { readonly value: unknown; readonly issues?: undefined } | { readonly issues: readonly StandardIssue[] };

/** The interface of standardschema.dev, with its extension for JSON Schema. */
export interface StandardSchema {
  readonly '~standard': {
    readonly vendor: string;
    validate(value: unknown): StandardResult | Promise<StandardResult>;
    readonly jsonSchema?: { input(options: { target: string; libraryOptions?: object }): SchemaNode };
  };
}

const TARGET = 'draft-2020-12';
const withoutCode = ({ base }: { base: unknown }): unknown => base;
/** ArkType refuses to describe a `.narrow()` or a `.pipe()`, unless it is told to leave the code out. */
const ARKTYPE_OPTIONS = { target: TARGET, fallback: { predicate: withoutCode, morph: withoutCode } };

/** An ArkType schema is a function. */
export function isStandardSchema(schema: unknown): schema is StandardSchema {
  return (isNode(schema) || typeof schema === 'function') && '~standard' in schema;
}

/** Converts a schema through its library's own converter. */
export function fromStandard(schema: StandardSchema): SchemaNode {
  const { vendor, jsonSchema } = schema['~standard'];
  if (!jsonSchema) {
    throw new SchemaProblem(
      `is a ${vendor} schema that cannot describe itself as JSON Schema: use a version or an adapter of ${vendor} that implements Standard JSON Schema, or write a JSON Schema`,
    );
  }
  if (vendor === 'valibot') {
    // `toStandardJsonSchema` hides the schema that it wraps, but shows each part to this hook, the outermost last.
    let outermost: unknown;
    const overrideSchema = ({ valibotSchema }: { valibotSchema: unknown }): undefined => {
      outermost = valibotSchema;
    };
    const described = jsonSchema.input({ target: TARGET, libraryOptions: { errorMode: 'ignore', overrideSchema } });
    if (isValibot(outermost)) {
      const root = fromValibot(outermost);
      // The hook is not shown a pipe around the whole, so look for marks in what the rest of such a pipe describes.
      const whole = jsonSchema.input({ target: TARGET, libraryOptions: { errorMode: 'ignore', typeMode: 'ignore' } });
      if (described.secret !== true && countMarks(whole) > countMarks(root)) throw untraceableMark();
      return { ...root, secret: described.secret, description: described.description };
    }
  }
  // The standard description of ArkType 2 leaves out the defaults, which its own method gives.
  const own: unknown = vendor === 'arktype' ? Reflect.get(schema, 'toJsonSchema') : undefined;
  const described =
    typeof own === 'function' ? own.call(schema, ARKTYPE_OPTIONS) : jsonSchema.input({ target: TARGET });
  const root: SchemaNode = JSON.parse(JSON.stringify(described));
  // ArkType lists its metadata in `json`, and leaves some of it out of the JSON Schema.
  if (countMarks(Reflect.get(schema, 'json')) > countMarks(root)) throw untraceableMark();
  for (const node of new SchemaWalker(root).all()) {
    leaveFormatToLibrary(node);
    // Nothing says which branches have checks that JSON Schema left out.
    for (const branch of subschemas(node, ['anyOf'])) if (branch.type !== 'null') branch[REFINED] = true;
  }
  return root;
}

function countMarks(description: unknown): number {
  return JSON.stringify(description ?? null).split('"secret":true').length - 1;
}

/** A library's idea of a URL or an email address is seldom that of the RFC which JSON Schema names. */
function leaveFormatToLibrary(node: SchemaNode): void {
  const { format, pattern, minLength, maxLength } = node;
  if (node.type !== 'string' || node.allOf || (format ?? pattern) === undefined) return;
  const name = typeof format === 'string' ? format : undefined;
  const unicode = /\\[pPu]\{/.test(String(pattern)) ? 'u' : '';
  const steps: Step[] = [
    typeof pattern === 'string' ? patternCheck(new RegExp(pattern, unicode), name) : { format: name },
  ];
  if (typeof minLength === 'number') steps.push({ minLength, units: true });
  if (typeof maxLength === 'number') steps.push({ maxLength });
  setSteps(node, steps);
}
