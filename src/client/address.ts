import { invalid } from './error.js';

export interface HostPort {
  /** An IPv6 address has no brackets. */
  readonly host: string;
  readonly port: number;
}

export type Endpoint = HostPort | { readonly path: string };

const HOST_PORT = /^(?:\[([\da-f:.]+(?:%\w+)?)\]|([^\s:/?#@[\]\\]+))(?::(\d{1,5}))?$/i;
/** By gRPC's convention. */
const DEFAULT_PORT = 443;

/**
 * The places to try, in order. An address is `host:port`, perhaps as an http or https URL, or one of gRPC's target
 * names: `dns:///host:port`, `unix:path`, or a list after `ipv4:` or `ipv6:`.
 */
export function parseAddress(address: string): Endpoint[] {
  const [, path] = /^unix:(?:\/\/)?(.+)$/.exec(address) ?? [];
  if (path !== undefined) return [{ path }];
  const [, list] = /^ipv[46]:(.+)$/.exec(address) ?? [];
  const names = list?.split(',') ?? [
    address.replace(/^https?:\/\/([^/]*)\/?$/, '$1').replace(/^dns:(\/\/\/)?(?!\d+$)/, ''),
  ];
  return names.map((name) => {
    const [, ipv6, host = ipv6, port = DEFAULT_PORT] = HOST_PORT.exec(name) ?? [];
    if (host === undefined || Number(port) > 65_535)
      throw invalid('address', 'must be host:port, such as 127.0.0.1:50051');
    return { host, port: Number(port) };
  });
}

export function authorityOf(endpoint: Endpoint): string {
  if ('path' in endpoint) return 'localhost';
  return `${endpoint.host.includes(':') ? `[${endpoint.host.replace(/%.*/, '')}]` : endpoint.host}:${endpoint.port}`;
}
