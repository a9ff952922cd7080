/** What a run continues from. Every part is JSON text, and a step is `[name]` or `[name, result]`. */
export interface SavedState {
  readonly checkpoint?: string;
  /** In the order in which they finished. */
  readonly steps: readonly string[];
}

/** What an attempt has saved since its last write. */
export interface SavedChanges {
  /** Absent if it is unchanged, and null if it was cleared. */
  readonly checkpoint?: string | null;
  readonly steps: readonly string[];
}

/** Changes as a commit carries them, so that a write costs what changed and not what was saved before. */
export interface SavedWrite extends SavedChanges {
  readonly key: string;
  /** The number of steps that were stored before these. */
  readonly firstStep: number;
}

/** All the steps of a run are read into memory when it continues, so their total size is bounded. */
export const MAX_STEP_BYTES = 64 * 1024 * 1024;
