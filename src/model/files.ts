/** A file in the store. Its content never changes. */
export interface StoredFile {
  /** What a `file()` field of an input holds. Uploads of the same content for one task have the same id. */
  readonly id: string;
  /** Any text that a caller or a task gave, so it must never be used as a path or a header as it is. */
  readonly name: string;
  readonly size: number;
  /** In hexadecimal. */
  readonly sha256: string;
}

export const FILE_ID_PREFIX = 'twfile_';
export const FILE_ID = /^twfile_[0-9a-f]{32}$/;
export const MAX_FILE_NAME_LENGTH = 255;
/** A run's record lists its files, so they are bounded. */
export const MAX_FILES_PER_RUN = 100;
