import { LENIENT, REFINED } from './keywords.js';
import { Validators } from './validators.js';
import { isNode, type SchemaNode, type SchemaWalker } from './walk.js';

/** Tells which branch of a union describes a value. */
export class Branches {
  private choosing: Validators | undefined;
  private readonly doubtful = new Map<SchemaNode, boolean>();

  constructor(
    private readonly walker: SchemaWalker,
    private readonly checking: Validators,
  ) {}

  /** The branches that the value may belong to, in order. */
  candidates(node: SchemaNode, keyword: string, value: unknown): SchemaNode[] {
    this.choosing ??= new Validators(this.walker, 'choosing');
    const { choosing } = this;
    const branches: unknown[] = Array.isArray(node[keyword]) ? node[keyword] : [];
    const found = branches.filter((branch): branch is SchemaNode => isNode(branch) && choosing.of(branch)(value));
    return keyword === 'oneOf' && found.length > 1 ? found.filter((branch) => this.checking.of(branch)(value)) : found;
  }

  /** The first branch that fits, as every library chooses. Undefined if only the plugin's code can tell. */
  chosen(node: SchemaNode, keyword: string, value: unknown): SchemaNode | undefined {
    const [first, second] = this.candidates(node, keyword, value);
    if (!first || !second) return first;
    return keyword === 'oneOf' || this.mayBeRefused(first) ? undefined : first;
  }

  private mayBeRefused(branch: SchemaNode): boolean {
    let doubtful = this.doubtful.get(branch);
    if (doubtful === undefined) {
      doubtful = this.walker.within([branch]).some((part) => part[REFINED] || part[LENIENT]);
      this.doubtful.set(branch, doubtful);
    }
    return doubtful;
  }
}
