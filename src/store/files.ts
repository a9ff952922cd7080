/** Every chunk of a content but its last has this many bytes. It is part of the stored format. */
export const CHUNK_BYTES = 512 * 1024;

export interface UnconfirmedContent {
  readonly id: string;
  /** The node that is writing it, or was. */
  readonly node: string;
}

/**
 * The bytes of files, written outside the sequence of commits. Which file a content belongs to, and whether anything
 * still needs it, is the engine's business. Every call may be repeated, and fails like those of `Store`.
 */
export interface FileContents {
  /** Notes a content before any of it is written, so that it can be found if its writer dies. */
  create(content: UnconfirmedContent): Promise<void>;
  /** The caller may reuse `data` once this has settled. Rejects as `resource_exhausted` if the disk has no room. */
  writeChunk(id: string, index: number, data: Uint8Array): Promise<void>;
  /** Makes all its chunks durable. */
  finish(id: string, file: { readonly name: string; readonly size: number }): Promise<void>;
  /** Takes a content off the unconfirmed ones, and sets the time by which `olderThan` finds it. */
  confirm(id: string, time: number): Promise<void>;
  exists(id: string): Promise<boolean>;
  readChunk(id: string, index: number): Promise<Uint8Array | undefined>;
  unconfirmed(): Promise<UnconfirmedContent[]>;
  /** The ids of confirmed contents whose time is before this one. */
  olderThan(time: number, limit: number): Promise<string[]>;
  /** Removes a bounded part of a content, which can be found until all of it is gone. Resolves to whether more is left. */
  remove(id: string): Promise<boolean>;
}
