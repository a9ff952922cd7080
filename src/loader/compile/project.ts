import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createPathsMatcher, parseTsconfig, type TsConfigJsonResolved } from 'get-tsconfig';
import { messageOf } from '../../model/errors.js';
import { type Footprint, watchFile, watchName } from '../footprint.js';

export type CompilerOptions = NonNullable<TsConfigJsonResolved['compilerOptions']>;

/** What the nearest tsconfig.json and package.json say about a file. */
export interface Project {
  readonly options: CompilerOptions;
  /** The places where `paths` and `baseUrl` say to look for a specifier. */
  aliases(specifier: string): string[];
  /** How Node would run the file once compiled. With no package.json, nothing says. */
  readonly type: 'module' | 'commonjs' | undefined;
}

type Tsconfig = Omit<Project, 'type'>;

const NO_TSCONFIG: Tsconfig = { options: {}, aliases: () => [] };

/** Finds each file's project, reading each configuration file once. */
export class Projects {
  readonly warnings: string[] = [];
  private readonly tsconfigs = new Map<string, Tsconfig>();
  private readonly types = new Map<string, Project['type']>();

  constructor(private readonly footprint: Footprint) {}

  of(file: string): Project {
    const tsconfig = this.tsconfigIn(dirname(file));
    if (/\.m[jt]s$/.test(file)) return { ...tsconfig, type: 'module' };
    if (/\.c[jt]s$/.test(file)) return { ...tsconfig, type: 'commonjs' };
    return { ...tsconfig, type: this.typeIn(dirname(file)) };
  }

  private tsconfigIn(dir: string): Tsconfig {
    let tsconfig = this.tsconfigs.get(dir);
    if (!tsconfig) {
      const path = this.find(dir, 'tsconfig.json') ?? this.find(dir, 'jsconfig.json');
      if (path) tsconfig = this.readTsconfig(path);
      else tsconfig = dirname(dir) === dir ? NO_TSCONFIG : this.tsconfigIn(dirname(dir));
      this.tsconfigs.set(dir, tsconfig);
    }
    return tsconfig;
  }

  private typeIn(dir: string): Project['type'] {
    if (!this.types.has(dir)) {
      const path = this.find(dir, 'package.json');
      if (path) this.types.set(dir, readPackageType(path));
      else this.types.set(dir, dirname(dir) === dir ? undefined : this.typeIn(dirname(dir)));
    }
    return this.types.get(dir);
  }

  private find(dir: string, name: string): string | undefined {
    const path = join(dir, name);
    watchName(this.footprint, path);
    if (!existsSync(path)) return undefined;
    watchFile(this.footprint, path);
    return path;
  }

  /** A base such as @tsconfig/node22 is often not installed in production, and the rest of the file still holds. */
  private readTsconfig(path: string): Tsconfig {
    for (const followExtends of [true, false]) {
      try {
        const config = parseTsconfig(path, new ConfigReads(this.footprint, followExtends));
        return { options: config.compilerOptions ?? {}, aliases: createPathsMatcher({ path, config }) ?? (() => []) };
      } catch (error) {
        this.warnings.push(`${followExtends ? 'The "extends" of ' : ''}${path} is ignored: ${messageOf(error)}`);
      }
    }
    return NO_TSCONFIG;
  }
}

/** get-tsconfig asks its cache before each use of the disk, which is the one way to learn which files a config extends. */
class ConfigReads extends Map<string, string> {
  constructor(
    private readonly footprint: Footprint,
    private readonly followExtends: boolean,
  ) {
    super();
  }

  override get(key: string): string | undefined {
    const [, path] = /^(?:readFileSync|existsSync):(.+\.json)(?::utf8)?$/.exec(key) ?? [];
    if (path) watchFile(this.footprint, path);
    if (!path || this.followExtends || !key.startsWith('readFileSync')) return super.get(key);
    return readFileSync(path, 'utf8').replace(/"extends"(?=\s*:)/, '"ignored"');
  }
}

function readPackageType(path: string): Project['type'] {
  try {
    return JSON.parse(readFileSync(path, 'utf8').trim()).type === 'module' ? 'module' : 'commonjs';
  } catch {
    return undefined;
  }
}
