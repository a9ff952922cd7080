import { connect } from 'node:http2';
import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { TaskService } from '../dist/gen/taskwarden/v1/task_service_pb.js';

function pathOf(name) {
  return `/${TaskService.typeName}/${TaskService.method[name].name}`;
}

function encodeRequest(name, request) {
  const { input } = TaskService.method[name];
  const body = toBinary(input, create(input, request));
  const frame = Buffer.allocUnsafe(5 + body.length);
  frame[0] = 0;
  frame.writeUInt32BE(body.length, 1);
  frame.set(body, 5);
  return frame;
}

function decodeResponse(name, bytes) {
  return fromBinary(TaskService.method[name].output, bytes);
}

/** A bare gRPC client. The load shares the machine with the server, so it decodes only what it is asked to. */
export class Grpc {
  constructor(port) {
    this.session = connect(`http://127.0.0.1:${port}`, {
      maxSessionMemory: 1000,
      settings: { initialWindowSize: 1 << 20 },
    });
  }

  open(name, request) {
    const stream = this.session.request({
      ':method': 'POST',
      ':path': pathOf(name),
      'content-type': 'application/grpc',
      te: 'trailers',
    });
    return stream.end(encodeRequest(name, request));
  }

  /** Calls `onMessage` with the bytes of each message, and resolves when the call ends well. */
  send(name, request, onMessage = () => {}) {
    const stream = this.open(name, request);
    return new Promise((resolve, reject) => {
      let status = {};
      let unread = Buffer.alloc(0);
      const note = (headers) => {
        status = headers;
      };
      stream.on('response', note).on('trailers', note).on('error', reject);
      stream.on('data', (bytes) => {
        unread = unread.length === 0 ? bytes : Buffer.concat([unread, bytes]);
        while (unread.length >= 5 && unread.length >= 5 + unread.readUInt32BE(1)) {
          const end = 5 + unread.readUInt32BE(1);
          onMessage(unread.subarray(5, end));
          unread = unread.subarray(end);
        }
      });
      stream.on('end', () => {
        if (status['grpc-status'] === '0') resolve();
        else reject(new Error(`${name}: ${decodeURIComponent(status['grpc-message'])}`));
      });
    });
  }

  each(name, request, onMessage) {
    return this.send(name, request, (bytes) => onMessage(decodeResponse(name, bytes)));
  }

  async call(name, request = {}) {
    let response;
    await this.each(name, request, (message) => {
      response = message;
    });
    return response;
  }

  close() {
    this.session.destroy();
  }
}
