import { request } from 'node:http';
import { BlockList, isIP, type Socket } from 'node:net';
import { unescape as percentDecode } from 'node:querystring';
import { authorityOf, type HostPort } from './address.js';

/** The variables that gRPC clients read, the most specific first. */
const VARIABLES = ['grpc_proxy', 'https_proxy', 'http_proxy'];
/** A proxy would take these to mean its own machine. */
const ALWAYS_DIRECT = ['localhost', '127.0.0.0/8', '::1', '0.0.0.0', '::'];

export interface HttpProxy {
  readonly url: URL;
  /** The variable that named it. */
  readonly variable: string;
}

/** The proxy that the environment names for a server, if any. Only `http://` proxies count, as in other gRPC clients. */
export function proxyFor({ host, port }: HostPort, env: NodeJS.ProcessEnv): HttpProxy | undefined {
  const variable = VARIABLES.find((name) => env[name]);
  if (variable === undefined) return undefined;
  const url = URL.parse(env[variable] as string);
  if (url?.protocol !== 'http:') return undefined;
  const listed = (env.no_grpc_proxy || env.no_proxy || env.NO_PROXY || '').toLowerCase().split(/[\s,]+/);
  const direct = [...ALWAYS_DIRECT, ...listed.map((entry) => entry.replace(new RegExp(`(?<!:):${port}$`), ''))];
  return direct.some((entry) => covers(entry, host.toLowerCase())) ? undefined : { url, variable };
}

function covers(entry: string, host: string): boolean {
  if (entry === '*') return true;
  const family = isIP(host);
  if (family === 0) return entry !== '' && `.${host}`.endsWith(entry.replace(/^\*?\.?/, '.'));
  const [network = '', prefix = family === 4 ? '32' : '128'] = entry.replace(/[[\]]/g, '').split('/');
  if (isIP(network) !== family || !/^\d+$/.test(prefix) || Number(prefix) > (family === 4 ? 32 : 128)) return false;
  const type = family === 4 ? 'ipv4' : 'ipv6';
  const subnet = new BlockList();
  subnet.addSubnet(network, Number(prefix), type);
  return subnet.check(host, type);
}

/** Asks a proxy for a connection to a server. An error names the proxy and its variable, but never its password. */
export function tunnel({ url, variable }: HttpProxy, server: HostPort, signal: AbortSignal): Promise<Socket> {
  const path = authorityOf(server);
  const headers: Record<string, string> = { host: path };
  if (url.username) {
    const user = percentDecode(url.password ? `${url.username}:${url.password}` : url.username);
    headers['proxy-authorization'] = `Basic ${Buffer.from(user).toString('base64')}`;
  }
  return new Promise((resolve, reject) => {
    const fail = (problem: string): void => {
      const remedy = `to connect directly, add ${server.host} to no_proxy`;
      reject(new Error(`the proxy ${url.host}, which ${variable} names, ${problem}; ${remedy}`));
    };
    request(url.origin, { method: 'CONNECT', path, headers, signal, agent: false })
      .on('error', (error: NodeJS.ErrnoException) => fail(`did not answer (${error.code ?? error.message})`))
      .on('connect', ({ statusCode = 0 }, socket, head) => {
        if (statusCode >= 200 && statusCode < 300) {
          // The server speaks first, and its first bytes may have come with the proxy's answer.
          if (head.length > 0) socket.unshift(head);
          return resolve(socket);
        }
        socket.destroy();
        fail(`answered with HTTP status ${statusCode}`);
      })
      .end();
  });
}
