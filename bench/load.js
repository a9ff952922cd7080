import { connect } from 'node:net';
import { encodeRequest, pathOf } from './grpc.js';

const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
const [DATA, HEADERS, RESET, SETTINGS, PING, WINDOW_UPDATE] = [0, 1, 3, 4, 6, 8];
const [END_STREAM, ACK, END_HEADERS] = [1, 1, 4];
const FRAME_HEAD = 9;
/** HPACK's number for the newest entry of its dynamic table. */
const NEWEST_ENTRY = 62;

/**
 * Makes small unary calls of one method, speaking just enough HTTP/2. It stands in for h2load, which cannot vary its
 * requests: Node's own client takes most of a core from a server that shares its machine.
 */
export class Load {
  #calls = new Map();
  #nextStream = 1;
  #unsent = [];
  #unread = Buffer.alloc(0);

  constructor(port, name) {
    this.name = name;
    this.headers = Object.entries({
      ':method': 'POST',
      ':scheme': 'http',
      ':authority': `127.0.0.1:${port}`,
      ':path': pathOf(name),
      'content-type': 'application/grpc',
      te: 'trailers',
    });
    this.socket = connect({ port, host: '127.0.0.1', noDelay: true });
    this.socket.write(PREFACE);
    this.#send(SETTINGS, 0, 0, Buffer.alloc(0));
    this.#send(WINDOW_UPDATE, 0, 0, Buffer.from([0x7f, 0, 0, 0]));
    this.socket.on('data', (bytes) => this.#read(bytes));
    this.socket.on('close', () => {
      for (const call of this.#calls.values()) call.reject(new Error(`${name}: the connection closed`));
    });
  }

  /** Resolves to the bytes of the response. A call that fails has none. */
  call(request) {
    const stream = this.#nextStream;
    this.#nextStream += 2;
    // The first call puts each header into the table, and the others refer to it there.
    const block = this.headers.flatMap(([name, value], at, { length }) =>
      stream === 1
        ? [0x40, name.length, ...Buffer.from(name), value.length, ...Buffer.from(value)]
        : 0x80 | (NEWEST_ENTRY + length - 1 - at),
    );
    this.#send(HEADERS, END_HEADERS, stream, Buffer.from(block));
    this.#send(DATA, END_STREAM, stream, encodeRequest(this.name, request));
    return new Promise((resolve, reject) => this.#calls.set(stream, { resolve, reject, parts: [] }));
  }

  close() {
    this.socket.destroy();
  }

  #send(type, flags, stream, payload) {
    const head = Buffer.allocUnsafe(FRAME_HEAD);
    head.writeUInt32BE((payload.length << 8) | type);
    head[4] = flags;
    head.writeUInt32BE(stream, 5);
    if (this.#unsent.push(head, payload) > 2) return;
    process.nextTick(() => this.socket.write(Buffer.concat(this.#unsent.splice(0))));
  }

  #read(bytes) {
    let unread = this.#unread.length === 0 ? bytes : Buffer.concat([this.#unread, bytes]);
    while (unread.length >= FRAME_HEAD && unread.length >= FRAME_HEAD + unread.readUIntBE(0, 3)) {
      const end = FRAME_HEAD + unread.readUIntBE(0, 3);
      this.#receive(unread[3], unread[4], unread.readUInt32BE(5), unread.subarray(FRAME_HEAD, end));
      unread = unread.subarray(end);
    }
    this.#unread = unread;
  }

  #receive(type, flags, stream, payload) {
    if (type === SETTINGS && flags !== ACK) this.#send(SETTINGS, ACK, 0, Buffer.alloc(0));
    if (type === PING && flags !== ACK) this.#send(PING, ACK, 0, payload);
    const call = this.#calls.get(stream);
    if (!call) return;
    if (type === DATA) call.parts.push(payload);
    if (type !== RESET && !(type === HEADERS && flags & END_STREAM)) return;
    this.#calls.delete(stream);
    if (type === RESET || call.parts.length === 0) call.reject(new Error(`${this.name} was refused`));
    else call.resolve(Buffer.concat(call.parts).subarray(5));
  }
}
