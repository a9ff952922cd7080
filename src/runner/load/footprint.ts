import { statSync } from 'node:fs';

/** Changes when the file or folder at a path is edited, replaced, created or removed, or a link on the way is swapped. */
export function signatureOf(path: string): string {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : 'absent';
  } catch {
    return 'unreadable';
  }
}

/** The paths on which a bundle depends, each as it was before the bundler looked at it. */
export class Footprint {
  private readonly signatures = new Map<string, string>();

  add(path: string): void {
    if (!this.signatures.has(path)) this.signatures.set(path, signatureOf(path));
  }

  /** `seen` holds the signatures that this scan has taken so far. */
  hasChanged(seen: Map<string, string>): boolean {
    for (const [path, signature] of this.signatures) {
      if (!seen.has(path)) seen.set(path, signatureOf(path));
      if (seen.get(path) !== signature) return true;
    }
    return false;
  }
}
