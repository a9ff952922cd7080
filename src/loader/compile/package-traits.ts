import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { COMPUTED_IMPORT } from '../own-files.js';
import type { PackageTraits } from '../snapshot.js';

const STATIC_IMPORT = /\b(?:from|import)\s*['"]([^'"\n]+)['"]/g;
/** An `await` near the start of a line that is not indented, and that has opened no async function. */
const TOP_LEVEL_AWAIT = /^(?![\s/*])(?:(?!async).){0,200}\bawait\b/m;

interface Scanned extends Required<PackageTraits> {
  readonly imports: readonly string[];
}

/**
 * Skims the text of packages' ES modules, which a thread never sees because Node loads them. A wrong guess only makes a
 * thread do something earlier than it needs to.
 */
export class PackageScanner {
  private readonly files = new Map<string, Scanned>();
  private readonly entries = new Map<string, PackageTraits>();

  /** `resolveEsm` gives nothing for a specifier that does not lead to an ES module. */
  constructor(private readonly resolveEsm: (specifier: string, importer: string) => string | undefined) {}

  /** The traits of a module together with all the ES modules that it imports. */
  traitsOf(entry: string): PackageTraits {
    const known = this.entries.get(entry);
    if (known) return known;
    const traits = { computesImports: false, awaits: false };
    const pending = new Set([entry]);
    for (const file of pending) {
      const { computesImports, awaits, imports } = this.files.get(file) ?? this.scan(file);
      traits.computesImports ||= computesImports;
      traits.awaits ||= awaits;
      for (const next of imports) pending.add(next);
    }
    this.entries.set(entry, traits);
    return traits;
  }

  private scan(file: string): Scanned {
    const text = readFileSync(file, 'utf8');
    const specifiers = new Set([...text.matchAll(STATIC_IMPORT)].map(([, specifier = '']) => specifier));
    const scanned = {
      computesImports: text.includes('import(') && COMPUTED_IMPORT.test(text),
      awaits: text.includes('await') && TOP_LEVEL_AWAIT.test(text),
      imports: [...specifiers].flatMap((each) => (isBuiltin(each) ? [] : (this.resolveEsm(each, file) ?? []))),
    };
    this.files.set(file, scanned);
    return scanned;
  }
}
