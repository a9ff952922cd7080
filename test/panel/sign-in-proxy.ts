import { once } from 'node:events';
import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';

export const PREFIX = '/ops/jobs/';

/** Serves a node only under a path, and adds the token of whoever has signed in, as a sign-in proxy does. */
export async function startSignInProxy(port: number, token: string) {
  const server = createServer((incoming, outgoing) => {
    const { method, url = '' } = incoming;
    if (!url.startsWith(PREFIX)) return void outgoing.writeHead(404).end();
    const headers = { ...incoming.headers, authorization: `Bearer ${token}` };
    const upstream = request(
      { host: '127.0.0.1', port, method, path: url.slice(PREFIX.length - 1), headers },
      (answer) => {
        answer.pipe(outgoing.writeHead(answer.statusCode ?? 502, answer.headers));
      },
    );
    upstream.on('error', () => outgoing.destroy());
    outgoing.on('close', () => upstream.destroy());
    incoming.pipe(upstream);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}${PREFIX}`,
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}
