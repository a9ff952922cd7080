import { createRequire } from 'node:module';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { ResolverFactory } from 'oxc-resolver';
import { type Footprint, watchFile, watchName } from '../footprint.js';
import { extensionsFor, isOwnFile, isPathSpecifier, SOURCE_EXTENSIONS } from '../own-files.js';
import type { RequestKind, Target } from '../snapshot.js';
import { PackageScanner } from './package-traits.js';
import type { Project } from './project.js';

const require = createRequire(import.meta.url);

/** Finds the file behind a specifier, as TypeScript and then Node would. */
export class Resolver {
  private base?: ResolverFactory;
  private readonly variants = new Map<string, ResolverFactory>();
  private readonly packages = new PackageScanner((specifier, importer) => {
    const { path, moduleType } = this.variant('import', extensionsFor('.js')).sync(dirname(importer), specifier);
    return `${moduleType}` === 'module' ? path : undefined;
  });

  constructor(private readonly footprint: Footprint) {}

  resolve(kind: RequestKind, specifier: string, importer: string, project: Project): Target | undefined {
    const from = dirname(importer);
    const name = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier.replace(/\?.*/s, '');
    const isPath = isPathSpecifier(name);
    for (const place of isPath ? [resolve(from, name)] : project.aliases(name)) {
      watchName(this.footprint, place);
      // A specifier such as '..' or './lib/' means the folder, even if a file has the same name.
      const request = `./${basename(place)}${/(^|\/)\.{0,2}$/.test(name) ? '/' : ''}`;
      const found = this.find(kind, extensionsFor(importer), dirname(place), request);
      if (!found || dirname(found.path) === place) watchName(this.footprint, join(place, 'index'));
      // `paths` may point at declarations, which are only for the type checker.
      if (found && !/\.d\.[cm]?ts$/.test(found.path)) return found;
    }
    if (isPath) return undefined;
    // In a CommonJS project an import is compiled to `require`, and so shares its copy of a package with other packages.
    const kinds: RequestKind[] =
      kind === 'import' && project.type !== 'commonjs' ? ['import', 'require'] : ['require', 'import'];
    for (const condition of kinds) {
      const found = this.find(condition, extensionsFor('.js'), from, name);
      if (found) return found;
    }
    this.watchPackageFolders(from, name);
    return undefined;
  }

  /** Makes it see files that have appeared since it last looked. */
  forget(): void {
    this.base?.clearCache();
  }

  private find(condition: RequestKind, extensions: string[], dir: string, request: string): Target | undefined {
    const { path, moduleType } = this.variant(condition, extensions).sync(dir, request);
    if (path === undefined) return undefined;
    if (`${moduleType}` !== 'module' || isOwnFile(path)) return { path };
    return { path, esm: this.packages.traitsOf(path) };
  }

  private variant(condition: RequestKind, extensions: string[]): ResolverFactory {
    const key = `${condition} ${extensions}`;
    let variant = this.variants.get(key);
    if (!variant) {
      const { ResolverFactory } = require('oxc-resolver') as typeof import('oxc-resolver');
      const given = (process.env.NODE_OPTIONS ?? '').matchAll(/(?:^|\s)(?:--conditions[= ]|-C )(\S+)/g);
      const conditionNames = [
        'node',
        'node-addons',
        'module-sync',
        condition,
        ...[...given].map(([, name]) => `${name}`),
      ];
      const options = { conditionNames, extensions, extensionAlias: { ...SOURCE_EXTENSIONS }, moduleType: true };
      variant = this.base?.cloneWithOptions(options) ?? new ResolverFactory(options);
      this.base ??= variant;
      this.variants.set(key, variant);
    }
    return variant;
  }

  /** So that installing the package mends the plugin. */
  private watchPackageFolders(from: string, specifier: string): void {
    const name = specifier.split('/', specifier.startsWith('@') ? 2 : 1);
    for (let dir = from, last = ''; dir !== last; last = dir, dir = dirname(dir)) {
      watchFile(this.footprint, join(dir, 'node_modules', ...name));
    }
  }
}
