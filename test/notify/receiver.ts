import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { onTestFinished } from 'vitest';
import { tempFolder } from '../support/node.js';

export const SECRET = `whsec_${Buffer.from('a signing key for these tests!!!').toString('base64')}`;

export interface Received {
  readonly path: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: string;
}

/** The payload, as a receiver that uses the specification's own library gets it. Throws if no signature fits. */
export function verified({ body, headers }: Received, secret = SECRET) {
  return new Webhook(secret).verify(body, headers as Record<string, string>);
}

/** An HTTP server on loopback for one test. `answer` may change the response, which is otherwise a 200. */
export async function startReceiver(answer: (response: ServerResponse, request: Received) => unknown = () => {}) {
  const requests: Received[] = [];
  const server = createServer(async (request, response) => {
    const received = { path: request.url ?? '', headers: request.headers, body: await text(request) };
    requests.push(received);
    await answer(response, received);
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  onTestFinished(async () => void (await close()));
  return { requests, close, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

/** The path of a notify file with these endpoints, or this content. */
export function notifyFile(content: object[] | string | Buffer): string {
  const folder = tempFolder();
  onTestFinished(folder.remove);
  folder.write('notify.json', (Array.isArray(content) ? JSON.stringify({ endpoints: content }) : content) as string);
  return join(folder.path, 'notify.json');
}
