import { hash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { type HttpRequest, type HttpResponse, respond, respondText } from './request.js';

const FOLDER = new URL('../../panel/', import.meta.url);

/** No segment starts with a dot and nothing is decoded, so a path cannot leave the folder. */
const FILE_PATH = /^(\/[\w-][\w.-]*)+$/;

const TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.map': 'application/json',
  '.svg': 'image/svg+xml',
};

/** The panel routes by the URL's fragment, so it is only static files. */
export async function servePanel(path: string, request: HttpRequest, response: HttpResponse): Promise<void> {
  const file = path === '/' ? '/index.html' : path;
  const type = FILE_PATH.test(file) ? TYPES[extname(file)] : undefined;
  const body = type && (await readFile(new URL(`.${file}`, FOLDER)).catch(() => undefined));
  if (!type || !body) return respondText(response, 404, 'not found');
  const etag = `"${hash('sha256', body, 'base64url')}"`;
  response.setHeader('etag', etag);
  response.setHeader('cache-control', 'no-cache');
  if (request.headers['if-none-match'] !== etag) return respond(response, 200, type, body);
  response.statusCode = 304;
  response.end();
}
