/** The field tags of google.protobuf.Struct and its parts, for the code that reads and writes them directly. */
import { WireType } from '@bufbuild/protobuf/wire';

const tag = (field: number, type: WireType): number => (field << 3) | type;

/** A Struct's entry, that entry's key, and a list's item all have this tag. */
export const FIRST = tag(1, WireType.LengthDelimited);
export const ENTRY_VALUE = tag(2, WireType.LengthDelimited);
export const NULL = tag(1, WireType.Varint);
export const NUMBER = tag(2, WireType.Bit64);
export const STRING = tag(3, WireType.LengthDelimited);
export const BOOL = tag(4, WireType.Varint);
export const STRUCT = tag(5, WireType.LengthDelimited);
export const LIST = tag(6, WireType.LengthDelimited);
