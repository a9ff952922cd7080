import type { FieldViolation } from '../model/errors.js';
import type { JsonSchema } from '../model/task-spec.js';
import { Branches } from './branches.js';
import { STRIPS } from './keywords.js';
import { Normalizer } from './normalizer.js';
import { type Keys, SecretFinder } from './secrets.js';
import { findUnfit } from './unfit.js';
import { Validators } from './validators.js';
import { Violations } from './violations.js';
import { ALTERNATIVES, propertiesOf, reach, type SchemaNode, SchemaWalker, subschemas } from './walk.js';

const THOROUGH_NESTING = 8;
const THOROUGH_LENGTH = 16_384;

/** Reads values by one JSON Schema. It runs no plugin code, and never changes a value that it is given. */
export class SchemaReader {
  readonly secrets: SecretFinder;
  private readonly walker: SchemaWalker;
  private readonly validators: Validators;
  private readonly branches: Branches;
  private readonly normalizer: Normalizer;
  private readonly validate: (value: unknown) => boolean;
  private readonly describers = new Map<boolean, Violations>();

  /** Throws if the schema is malformed. */
  constructor(private readonly root: JsonSchema) {
    this.walker = new SchemaWalker(root);
    this.validators = new Validators(this.walker, 'checking');
    this.branches = new Branches(this.walker, this.validators);
    this.normalizer = new Normalizer(this.walker, this.validators, this.branches);
    this.secrets = new SecretFinder(this.walker);
    this.validate = this.validators.of(root);
  }

  accepts(value: unknown): boolean {
    return this.validate(value);
  }

  /** The value with its defaults, and with its text as the schema rewrites it. */
  normalize(value: unknown): unknown {
    return this.normalizer.apply(this.root, value);
  }

  /** @param showsValues Turn it off for a value that may hold secrets which this schema does not mark. */
  violations(value: unknown, path: string, showsValues = true): FieldViolation[] {
    // Finding every mistake of a large or deep value could hold up the node, so it gets only its first.
    const allErrors = !findUnfit(value, THOROUGH_NESTING) && JSON.stringify(value).length <= THOROUGH_LENGTH;
    const describer = this.describers.get(allErrors) ?? new Violations(this.walker, this.secrets, allErrors);
    this.describers.set(allErrors, describer);
    return describer.of(value, path, showsValues);
  }

  /** Finds a field of the value that the other schema lists by name, and this one does not. */
  fieldKnownOnlyTo(other: SchemaReader, value: unknown, mine = [this.root], theirs = [other.root]): Keys | undefined {
    if (typeof value !== 'object' || value === null || theirs.length === 0) return undefined;
    const myParts = this.partsFor(mine, value);
    const theirParts = other.partsFor(theirs, value);
    for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
      const lists = (part: SchemaNode): boolean => typeof key === 'string' && Object.hasOwn(propertiesOf(part), key);
      if (theirParts.some(lists) && !myParts.some(lists)) return [key];
      const inner = this.fieldKnownOnlyTo(
        other,
        Reflect.get(value, key),
        myParts.flatMap((part) => this.walker.children(part, key)),
        theirParts.flatMap((part) => other.walker.children(part, key)),
      );
      if (inner) return [key, ...inner];
    }
    return undefined;
  }

  /** The schemas that describe this very value, which leaves out the branches that it does not take. */
  private partsFor(nodes: readonly SchemaNode[], value: unknown): SchemaNode[] {
    return reach(nodes, (node) => {
      const taken = ALTERNATIVES.flatMap((keyword) => {
        const candidates = this.branches.candidates(node, keyword, value);
        // A library reads the value by the first branch alone, and drops the fields of the others.
        const strips = this.walker.within(candidates.slice(0, 1)).some((part) => part[STRIPS]);
        return strips ? candidates.slice(0, 1) : candidates;
      });
      const conditional = subschemas(node, ['if']).map((condition) =>
        this.validators.of(condition)(value) ? 'then' : 'else',
      );
      const added = subschemas(node, ['allOf', 'dependentSchemas', 'dependencies', ...conditional]);
      return [...this.walker.target(node), ...added, ...taken];
    });
  }
}
