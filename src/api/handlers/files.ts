import { setTimeout as sleep } from 'node:timers/promises';
import type { File } from '../../gen/taskwarden/v1/file_pb.js';
import type { DownloadFileResponse, UploadFileRequest } from '../../gen/taskwarden/v1/task_service_pb.js';
import { invalidField } from '../../model/errors.js';
import type { Call } from '../call.js';
import { byteCount } from '../fields.js';
import { fileMessage } from '../messages/file.js';
import type { Handlers } from './handler.js';

const CANCEL_GRACE_MS = 250;
const $typeName = 'taskwarden.v1.DownloadFileResponse';

export const fileHandlers: Pick<Handlers, 'uploadFile' | 'downloadFile'> = {
  async uploadFile(first, call) {
    const upload = {
      task: call.permit.task(first.task),
      name: first.name,
      size: first.size === undefined ? undefined : byteCount('size', first.size),
      content: contentOf(first, call),
    };
    return { file: fileMessage(await call.change((caller) => call.engine.uploadFile(caller, upload))) };
  },

  async *downloadFile(request, { engine, permit }): AsyncGenerator<DownloadFileResponse[]> {
    const id = await permit.file(request.fileId);
    const offset = byteCount('offset', request.offset);
    const opened = await engine.openFile(id);
    let file: File | undefined = fileMessage(opened.file);
    for await (const chunk of opened.content(offset)) {
      yield [{ $typeName, file, chunk }];
      file = undefined;
    }
    if (file) yield [{ $typeName, file, chunk: new Uint8Array() }];
  },
};

/** Throws if the caller leaves or loses access before the end, so that the part that came is not taken for the file. */
async function* contentOf(first: UploadFileRequest, call: Call): AsyncGenerator<Uint8Array> {
  yield first.chunk;
  for await (const { task, name, size, chunk } of call.laterMessages<UploadFileRequest>()) {
    const differs = {
      task: task && task !== first.task,
      name: name && name !== first.name,
      size: size !== undefined && size !== first.size,
    };
    for (const [field, changed] of Object.entries(differs)) {
      if (changed) throw invalidField(field, "differs from the first message's: a call uploads one file");
    }
    yield chunk;
  }
  // A stated size shows whether all has come. Without one, the end of the stream is not enough: gRPC clients on Node
  // send it just before they cancel, and a dropped connection reports it just before it closes.
  if (first.size === undefined) await sleep(CANCEL_GRACE_MS);
  call.signal.throwIfAborted();
}
