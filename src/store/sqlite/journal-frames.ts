import { crc32 } from 'node:zlib';
import type { Head } from '../../model/head.js';

/** Each frame starts on a block of its own, so a write that a power cut tears cannot damage an earlier frame. */
const BLOCK_BYTES = 4096;
export const HEADER_BYTES = 40;
/** Its first byte never occurs in UTF-8, so no user's text can pass for the start of a frame. */
const MAGIC = 0xff545732;
/** Where each field of the header is. The checksum covers all that follows it. */
const AT = { magic: 0, checksum: 4, length: 8, previous: 12, commit: 16, serial: 24, flushed: 32 };

export interface FrameHeader {
  readonly commit: number;
  /** The `headDigest` of the commit before, which ties the frame to one history of one store. */
  readonly previous: number;
  /** Rises with each write. A write that failed may have left a whole frame, and the later one of that commit counts. */
  readonly serial: number;
  /** The last commit that was durable in the tables when the frame was written. */
  readonly flushed: number;
}

export interface Frame extends FrameHeader {
  readonly offset: number;
  /** A journal entry as JSON text. */
  readonly body: Buffer;
}

export function headDigest(head: Head): number {
  return crc32(JSON.stringify(head));
}

/** The space that a frame takes in the file. */
export function frameSpace(bodyBytes: number): number {
  return Math.ceil((HEADER_BYTES + bodyBytes) / BLOCK_BYTES) * BLOCK_BYTES;
}

/** Fills in the header of a frame whose body is in place. */
export function writeHeader(frame: Buffer, header: FrameHeader): void {
  frame.writeUInt32BE(MAGIC, AT.magic);
  frame.writeUInt32BE(frame.length - HEADER_BYTES, AT.length);
  frame.writeUInt32BE(header.previous, AT.previous);
  frame.writeDoubleBE(header.commit, AT.commit);
  frame.writeDoubleBE(header.serial, AT.serial);
  frame.writeDoubleBE(header.flushed, AT.flushed);
  frame.writeUInt32BE(crc32(frame.subarray(AT.length)), AT.checksum);
}

/** The whole frames of a journal file, in the order in which they were written. */
export function findFrames(file: Buffer): Frame[] {
  const frames: Frame[] = [];
  for (let offset = 0; offset + HEADER_BYTES <= file.length; offset += BLOCK_BYTES) {
    if (file.readUInt32BE(offset + AT.magic) !== MAGIC) continue;
    const frame = file.subarray(offset, offset + HEADER_BYTES + file.readUInt32BE(offset + AT.length));
    if (frame.readUInt32BE(AT.checksum) !== crc32(frame.subarray(AT.length))) continue;
    frames.push({
      commit: frame.readDoubleBE(AT.commit),
      previous: frame.readUInt32BE(AT.previous),
      serial: frame.readDoubleBE(AT.serial),
      flushed: frame.readDoubleBE(AT.flushed),
      offset,
      body: frame.subarray(HEADER_BYTES),
    });
  }
  return frames.sort((a, b) => a.serial - b.serial);
}
