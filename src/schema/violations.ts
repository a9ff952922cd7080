import type { ErrorObject } from 'ajv';
import type { FieldViolation } from '../model/errors.js';
import { childPath, clip, pointerKeys } from '../model/json.js';
import { nearNames } from '../model/near-names.js';
import { Examples } from './examples.js';
import { formatRule } from './formats.js';
import { type Keys, type SecretFinder, valueAt } from './secrets.js';
import { lengthRule } from './steps.js';
import { withLikelyBranches } from './union-errors.js';
import { Validators } from './validators.js';
import { isNode, type SchemaNode, type SchemaWalker } from './walk.js';

const MAX_VIOLATIONS = 20;
const LONGEST_VALUE = 60;

export function pathOf(root: string, keys: Keys): string {
  return keys.reduce<string>(childPath, root);
}

/** Says what is wrong with a value: the rule, the value unless it is secret, and an example of a right one. */
export class Violations {
  private readonly validators: Validators;
  private readonly examples: Examples;

  constructor(
    private readonly walker: SchemaWalker,
    private readonly secrets: SecretFinder,
    allErrors: boolean,
  ) {
    this.validators = new Validators(walker, 'checking', allErrors);
    this.examples = new Examples(walker, this.validators);
  }

  of(value: unknown, rootPath: string, showsValues: boolean): FieldViolation[] {
    const errors = withLikelyBranches(this.validators.errors(this.walker.root, value), this.validators);
    // A failed branch leaves its own fields unevaluated, which does not make them unknown.
    const causes = errors.filter((error) => !this.isListed(error));
    const byField = new Map<string, FieldViolation>();
    for (const error of causes.length > 0 ? causes : errors) {
      const violation = this.describe(error, value, rootPath, showsValues);
      if (!byField.has(violation.field)) byField.set(violation.field, violation);
      if (byField.size === MAX_VIOLATIONS) break;
    }
    return [...byField.values()];
  }

  private isListed(error: ErrorObject): boolean {
    if (error.keyword !== 'unevaluatedProperties') return false;
    return this.walker.fields([this.validators.sourceOf(error)]).has(error.params.unevaluatedProperty);
  }

  private describe(error: ErrorObject, root: unknown, rootPath: string, showsValues: boolean): FieldViolation {
    const keys: (string | number)[] = [];
    for (const key of pointerKeys(error.instancePath))
      keys.push(Array.isArray(valueAt(root, keys)) ? Number(key) : key);
    const field = pathOf(rootPath, keys);
    const node = this.validators.sourceOf(error);
    const { keyword, params } = error;
    if (keyword === 'required') {
      const [missing] = this.walker.fields([node]).get(params.missingProperty) ?? [];
      const example = missing && this.isParticular(missing) ? this.example(missing) : '';
      return { field: childPath(field, params.missingProperty), description: `is required${example}` };
    }
    if (keyword === 'additionalProperties' || keyword === 'unevaluatedProperties') {
      // Its value is not shown, since the field may be a misspelt secret.
      const key: string = params.additionalProperty ?? params.unevaluatedProperty;
      const [near] = nearNames(
        key,
        [...this.walker.fields([node]).keys()].filter((name) => name !== key),
      );
      return {
        field: childPath(field, key),
        description: `is not a known field${near ? ` (did you mean ${near}?)` : ''}`,
      };
    }
    const key: string | undefined = error.propertyName ?? params.propertyName;
    const given = key ?? valueAt(root, keys);
    const isAboutContents =
      typeof given === 'object' && given !== null && !['type', 'kinds', 'enum', 'const'].includes(keyword);
    const shown = !showsValues || isAboutContents || this.secrets.touches(keys) ? '' : `, not ${show(given)}`;
    if (key !== undefined) {
      const names = isNode(node.propertyNames) ? node.propertyNames : node;
      return { field, description: `must have keys of the expected form${shown}${this.example(names)}` };
    }
    const listsValues = keyword === 'enum' || keyword === 'const' || (keyword === 'kinds' && 'const' in node);
    return { field, description: `${ruleOf(error, node)}${shown}${listsValues ? '' : this.example(node)}` };
  }

  /** Whether an example would say more than the name of a type. */
  private isParticular(node: SchemaNode): boolean {
    return this.walker
      .parts([node])
      .some((part) => part.format ?? part.pattern ?? part.enum ?? part.const ?? part.examples);
  }

  private example(node: SchemaNode): string {
    const example = this.examples.of(node);
    return example === undefined ? '' : ` (for example ${JSON.stringify(example)})`;
  }
}

function ruleOf({ keyword, params, message }: ErrorObject, node: SchemaNode): string {
  switch (keyword) {
    case 'type':
      return `must be ${[params.type].flat().join(' or ')}`;
    case 'enum':
      return `must be one of ${clip(JSON.stringify(params.allowedValues), 500)}`;
    case 'const':
      return `must be ${JSON.stringify(params.allowedValue)}`;
    case 'format':
    case 'pattern':
      return formatRule(node.format);
    case 'minLength':
    case 'maxLength':
      return lengthRule(keyword === 'minLength' ? 'least' : 'most', params.limit);
    case 'minItems':
    case 'maxItems':
    case 'items':
      return lengthRule(keyword === 'minItems' ? 'least' : 'most', params.limit, 'item');
    case 'oneOf':
      return 'must fit exactly one of its alternatives';
    case 'not':
    case 'false schema':
      return 'must be left out or have another value';
    default:
      return message ?? 'is not valid';
  }
}

function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(clip(value, LONGEST_VALUE));
  return Array.isArray(value) ? 'a list' : isNode(value) ? 'an object' : String(value);
}
