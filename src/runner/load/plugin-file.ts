import type { LoadError } from '../../model/task.js';
import type { Plugin } from '../contract.js';
import type { Source } from '../protocol.js';
import { Footprint } from './footprint.js';

/** What the catalog knows of one entry file. */
export class PluginFile {
  footprint = new Footprint();
  /** Its latest bundle, which may still be loading or may have failed to. */
  source?: Source;
  /** The entry file's own signature when it was last bundled. */
  signature?: string;
  /** Its latest version that loaded. */
  loaded?: Plugin;
  /** The version in service: `loaded`, unless another file has that task's name. */
  serving?: Plugin;
  problem?: string;
  /** Whether the last scan did not find it. */
  missing = false;

  constructor(readonly file: string) {}
}

export interface Listing {
  readonly plugins: Map<string, Plugin>;
  readonly errors: LoadError[];
  readonly clashes: string[];
}

/** Gives each task name to one file. The file that serves a name keeps it for as long as it is there and wants it. */
export function assignNames(files: readonly PluginFile[]): Listing {
  const plugins = new Map<string, Plugin>();
  const claim = (plugin: Plugin | undefined): boolean => {
    if (!plugin || plugins.has(plugin.spec.name)) return false;
    plugins.set(plugin.spec.name, plugin);
    return true;
  };
  const precedence = ({ missing, loaded, serving }: PluginFile): number => {
    if (missing) return 2;
    return loaded?.spec.name === serving?.spec.name ? 0 : 1;
  };
  const refused: PluginFile[] = [];
  for (const file of files.toSorted((a, b) => precedence(a) - precedence(b))) {
    if (claim(file.loaded)) file.serving = file.loaded;
    else refused.push(file);
  }
  for (const file of refused) if (!claim(file.serving)) file.serving = undefined;

  const errors: LoadError[] = [];
  const clashes: string[] = [];
  for (const { file, loaded, serving, problem, missing } of files) {
    const rival = loaded && loaded !== serving && !missing ? plugins.get(loaded.spec.name)?.spec : undefined;
    const clash = rival && `Both ${rival.file} and ${file} define the task "${rival.name}": rename one of them`;
    if (clash) clashes.push(clash);
    const message = problem ?? clash;
    if (message) errors.push({ file, message, ...(serving && { task: serving.spec.name }) });
  }
  return { plugins: new Map([...plugins].sort(([a], [b]) => (a < b ? -1 : 1))), errors, clashes };
}
