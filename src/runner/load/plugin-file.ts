import { signatureOf } from '../../loader/footprint.js';
import { monotonicMs } from '../../model/clock.js';
import { clip } from '../../model/json.js';
import type { LoadError } from '../../model/task.js';
import type { Plugin } from '../contract.js';
import type { Entry } from './find-entries.js';

const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 60_000;

/** What the catalog knows of one task file. */
export class PluginFile {
  /** Its latest snapshot, which may still be loading or may have failed to. */
  latest?: Plugin['code'];
  /** Its latest version that loaded. */
  loaded?: Plugin;
  /** The version in service: `loaded`, unless another file has that task's name. */
  serving?: Plugin;
  problem?: string;
  /** Whether the last scan did not find it. */
  missing = false;
  private failures = 0;
  private retryAt = Infinity;
  private signature?: string;

  constructor(readonly entry: Entry) {}

  get file(): string {
    return this.entry.file;
  }

  get isRetryDue(): boolean {
    return this.retryAt <= monotonicMs();
  }

  /** Whether a snapshot is worth inspecting. Saving a file that failed, even unchanged, tries it again at once. */
  wants(id: string): boolean {
    const signature = signatureOf(this.entry.path);
    const isSaved = signature !== this.signature;
    this.signature = signature;
    if (id === this.loaded?.code.id) {
      this.latest = this.loaded.code;
      this.settle(undefined);
      return false;
    }
    if (id !== this.latest?.id) this.failures = 0;
    else if (!isSaved && !this.isRetryDue) return false;
    this.retryAt = Infinity;
    return true;
  }

  /** A problem that may pass is tried again, after a wait that doubles each time. */
  settle(problem: string | undefined, passing = false): void {
    this.problem = problem && clip(problem, 4000);
    this.retryAt = passing ? monotonicMs() + Math.min(FIRST_RETRY_MS * 2 ** this.failures, LAST_RETRY_MS) : Infinity;
    this.failures = passing ? this.failures + 1 : 0;
  }
}

export interface Names {
  readonly plugins: Map<string, Plugin>;
  readonly errors: LoadError[];
  readonly clashes: string[];
}

/** Gives each task name to one file. The file that serves a name keeps it for as long as it is there and wants it. */
export function assignNames(files: readonly PluginFile[]): Names {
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
