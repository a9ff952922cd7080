import { Code, ConnectError } from '@connectrpc/connect';
import { errorFromJson } from '@connectrpc/connect/protocol-connect';
import { currentToken } from './token.js';

/** Sends a file to one of the node's plain HTTP routes. It fails as an RPC does, with a ConnectError. */
export async function sendFile<Answer>(
  method: 'POST' | 'PUT',
  path: string,
  file: Blob,
  signal?: AbortSignal,
): Promise<Answer> {
  const response = await request(path, { method, body: file, signal }, { 'content-type': 'application/octet-stream' });
  return response.json();
}

/** @param path Relative to the page, so that a proxy may serve the node under a path. */
export async function request(
  path: string,
  init: RequestInit,
  headers: Record<string, string> = {},
): Promise<Response> {
  const token = currentToken();
  const response = await fetch(path, {
    ...init,
    headers: token ? { ...headers, authorization: `Bearer ${token}` } : headers,
  });
  if (response.ok) return response;
  const unexplained = new ConnectError(`the server answered ${response.status}`, Code.Internal);
  throw errorFromJson(await response.json().catch(() => null), undefined, unexplained);
}
