import type { Http2SecureServer, Http2Server, Http2Session } from 'node:http2';

const STREAM_WINDOW_BYTES = 1024 * 1024;
const CONNECTION_WINDOW_BYTES = 4 * STREAM_WINDOW_BYTES;

/** HTTP/2 lets a caller send 64 KiB for each round trip by default, which holds a distant upload to a few MB a second. */
export function widenWindows(server: Http2Server | Http2SecureServer): void {
  server.updateSettings({ initialWindowSize: STREAM_WINDOW_BYTES });
  server.on('session', (session: Http2Session) => {
    session.once('connect', () => session.destroyed || session.setLocalWindowSize(CONNECTION_WINDOW_BYTES));
  });
}
