import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import type { CertificateSubject, Credentials } from '../access/authenticator.js';

export type HttpRequest = IncomingMessage | Http2ServerRequest;
export type HttpResponse = ServerResponse | Http2ServerResponse;

export function headerOf(request: HttpRequest, name: string): string | undefined {
  return request.headers[name]?.toString();
}

export function peerOf({ socket }: HttpRequest): string | undefined {
  return socket.remoteAddress && `${socket.remoteAddress}:${socket.remotePort}`;
}

export function hasVerifiedCertificate(request: HttpRequest): boolean {
  return (request.socket as TLSSocket).authorized === true;
}

export function credentialsOf(request: HttpRequest): Credentials {
  return {
    authorization: request.headers.authorization,
    certificate: () =>
      hasVerifiedCertificate(request)
        ? ((request.socket as TLSSocket).getPeerCertificate()?.subject as CertificateSubject | undefined)
        : undefined,
  };
}

export function respond(response: HttpResponse, status: number, type: string, body: string | Buffer): void {
  response.statusCode = status;
  response.setHeader('content-type', type);
  response.setHeader('content-length', Buffer.byteLength(body));
  response.end(body);
}

export function respondText(response: HttpResponse, status: number, text: string): void {
  respond(response, status, 'text/plain; charset=utf-8', `${text}\n`);
}
