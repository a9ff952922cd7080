import { FORMATS } from './formats.js';
import { patternSample } from './pattern-sample.js';
import { revealingNodes } from './secrets.js';
import { stepsOf, type TextCheck } from './steps.js';
import type { Validators } from './validators.js';
import { isNode, propertiesOf, requiredOf, type SchemaNode, type SchemaWalker } from './walk.js';

const LONGEST_EXAMPLE = 100;

/** Finds a value that a node accepts: the author's own example or default if there is one, or else one made up. */
export class Examples {
  private readonly found = new Map<SchemaNode, unknown>();
  private readonly revealing: Set<SchemaNode>;

  constructor(
    private readonly walker: SchemaWalker,
    private readonly validators: Validators,
  ) {
    this.revealing = revealingNodes(walker);
  }

  /** Undefined if no short example was found. */
  of(node: unknown): unknown {
    if (!isNode(node)) return undefined;
    if (!this.found.has(node)) {
      // Set first, so that a schema which contains itself comes to an end.
      this.found.set(node, undefined);
      const parts = this.walker.parts([node]);
      const authored = parts.flatMap((part) =>
        this.revealing.has(part) ? [] : [...listOf(part.examples), part.default],
      );
      const candidates = [...authored, ...parts.flatMap((part) => this.madeUp(part))];
      const fits = (value: unknown): boolean =>
        value !== undefined &&
        value !== null &&
        JSON.stringify(value).length <= LONGEST_EXAMPLE &&
        this.validators.of(node)(value);
      this.found.set(node, candidates.find(fits));
    }
    return this.found.get(node);
  }

  private madeUp(node: SchemaNode): unknown[] {
    if (node.const !== undefined || node.enum !== undefined) return [node.const, ...listOf(node.enum)];
    const types = node.type === undefined ? ['string', 'number'] : [node.type].flat();
    return types.flatMap((type): unknown[] => {
      switch (type) {
        case 'string':
          return texts(node);
        case 'number':
        case 'integer':
          return numbers(node);
        case 'boolean':
          return [true];
        case 'array': {
          const length = Math.min(Number(node.minItems ?? 1), LONGEST_EXAMPLE);
          return [Array.from({ length }, (_, index) => this.of(this.walker.children(node, index)[0]) ?? 1), []];
        }
        case 'object':
          return [Object.fromEntries(requiredOf(node).map((name) => [name, this.of(propertiesOf(node)[name]) ?? 1]))];
        default:
          return [];
      }
    });
  }
}

function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

function texts(node: SchemaNode): unknown[] {
  const checks = stepsOf(node)?.filter((step) => typeof step === 'object') ?? [{ ...(node as TextCheck), flags: 'u' }];
  const shortest = Math.min(Math.max(0, ...checks.map(({ minLength = 0 }) => minLength)), LONGEST_EXAMPLE);
  const longest = Math.min(...checks.map(({ maxLength = Infinity }) => maxLength));
  const samples = [3, 1, shortest].map((repeats) =>
    checks.flatMap(({ pattern, flags = '' }) =>
      pattern === undefined ? [] : (patternSample(pattern, flags, repeats) ?? []),
    ),
  );
  const plain = [...samples.flat(), ...samples.map((each) => each.join('')).filter(Boolean), 'text'];
  return [
    ...checks.flatMap(({ format }) => FORMATS.get(format)?.examples ?? []),
    ...plain,
    ...plain.map((text) => text.padEnd(shortest, text.at(-1)).slice(0, longest)),
  ];
}

function numbers(node: SchemaNode): number[] {
  const bounds = [node.minimum, node.exclusiveMinimum, node.maximum, node.exclusiveMaximum].filter(
    (bound): bound is number => typeof bound === 'number' && Math.abs(bound) < Number.MAX_SAFE_INTEGER,
  );
  const middle = bounds.reduce((sum, bound) => sum + bound, 0) / Math.max(1, bounds.length);
  const near = [1, ...bounds.flatMap((bound) => [bound, bound + 1, bound - 1]), middle];
  const step = Number(node.multipleOf ?? 1);
  return [...near, ...near.map((value) => Number((Math.ceil(value / step) * step).toPrecision(12)))];
}
