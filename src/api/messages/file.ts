import type * as wire from '../../gen/taskwarden/v1/file_pb.js';
import type { StoredFile } from '../../model/files.js';

export function fileMessage({ id, name, size, sha256 }: StoredFile): wire.File {
  return { $typeName: 'taskwarden.v1.File', id, name, size: BigInt(size), sha256 };
}
