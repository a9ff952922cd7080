import { X509Certificate } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { createSecureContext } from 'node:tls';
import type { Logger } from 'pino';
import { type Authenticator, NO_ACCESS_CONTROL } from '../api/access/authenticator.js';
import type { TlsMaterial } from '../api/connection.js';
import { isLoopback, type OriginPolicy } from '../api/http/origin.js';
import { messageOf } from '../model/errors.js';
import type { ServerOptions, Settings } from './options.js';

/** Where a node listens, and what stands between that address and its engine. */
export interface Security {
  readonly address: string;
  readonly tls: TlsMaterial | undefined;
  /** The caller closes it. */
  readonly authenticator: Authenticator;
  readonly origins: OriginPolicy | undefined;
}

export async function prepareSecurity(options: ServerOptions, settings: Settings, logger: Logger): Promise<Security> {
  const { host, allowedHosts } = settings;
  const { address } = await lookup(host).catch((error) => {
    throw new Error(`cannot resolve --host ${host}: ${messageOf(error)}`);
  });
  const exposed = !isLoopback(address);
  const tls = await loadTls(options);
  if (options.auth !== undefined) {
    const { FileAuthenticator } = await import('../api/access/file-authenticator.js');
    const authenticator = new FileAuthenticator(options.auth, logger);
    if (exposed && !tls) logger.warn('tokens travel in clear text: use --tls-cert, or a proxy that ends TLS');
    return { address, tls, authenticator, origins: undefined };
  }
  if (exposed) {
    if (!options.allowUnauthenticated) {
      throw new Error(
        `--host ${host} would let anyone who can reach it run tasks: add --auth FILE, or --allow-unauthenticated`,
      );
    }
    logger.warn({ host }, 'there is no access control: anyone who can reach this node can run tasks');
  }
  const origins = {
    exposed,
    allowedHosts: host === address || host === 'localhost' ? allowedHosts : [...allowedHosts, host.toLowerCase()],
  };
  return { address, tls, authenticator: NO_ACCESS_CONTROL, origins };
}

async function loadTls({ tlsCert, tlsKey, tlsClientCa }: ServerOptions): Promise<TlsMaterial | undefined> {
  if ((tlsCert ?? tlsKey ?? tlsClientCa) === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined) throw new Error('TLS needs both --tls-cert and --tls-key');
  const cert = await readPem('--tls-cert', tlsCert, (pem) => new X509Certificate(pem));
  const key = await readPem('--tls-key', tlsKey, (pem) => createSecureContext({ cert, key: pem }));
  if (tlsClientCa === undefined) return { cert, key };
  return { cert, key, ca: await readPem('--tls-client-ca', tlsClientCa, (pem) => new X509Certificate(pem)) };
}

async function readPem(flag: string, path: string, check: (pem: Buffer) => void): Promise<Buffer> {
  try {
    const pem = await readFile(path);
    check(pem);
    return pem;
  } catch (error) {
    throw new Error(`cannot use ${flag} ${path}: ${messageOf(error)}`);
  }
}
