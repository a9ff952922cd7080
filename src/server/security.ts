import { lookup } from 'node:dns/promises';
import type { Logger } from 'pino';
import { type Authenticator, NO_ACCESS_CONTROL } from '../api/access/authenticator.js';
import type { Certificates } from '../api/connection.js';
import { isLoopback, type OriginPolicy } from '../api/http/origin.js';
import { messageOf } from '../model/errors.js';
import { CertificateFiles } from './certificates.js';
import type { ServerOptions, Settings } from './options.js';

/** Where a node listens, and what stands between that address and its engine. */
export interface Security {
  readonly address: string;
  readonly certificates: Certificates | undefined;
  readonly authenticator: Authenticator;
  readonly origins: OriginPolicy | undefined;
  /** Stops following the TLS files and the auth file. */
  close(): void;
}

export async function prepareSecurity(options: ServerOptions, settings: Settings, logger: Logger): Promise<Security> {
  const { host, inspect } = settings;
  const { address } = await lookup(host).catch((error) => {
    throw new Error(`cannot resolve --host ${host}: ${messageOf(error)}`);
  });
  if (inspect && inspect.host !== 'localhost' && !isLoopback(inspect.host)) {
    logger.warn(inspect, 'the debugger has no access control: anyone who can reach its port can run any code');
  }
  const certificates = await CertificateFiles.open(options, logger);
  try {
    const access = await prepareAccess(options, settings, address, logger);
    const close = (): void => {
      certificates?.close();
      access.authenticator.close();
    };
    return { address, certificates, ...access, close };
  } catch (error) {
    certificates?.close();
    throw error;
  }
}

async function prepareAccess(
  options: ServerOptions,
  { host, allowedHosts }: Settings,
  address: string,
  logger: Logger,
): Promise<Pick<Security, 'authenticator' | 'origins'>> {
  const exposed = !isLoopback(address);
  if (options.auth !== undefined) {
    const { FileAuthenticator } = await import('../api/access/file-authenticator.js');
    const authenticator = new FileAuthenticator(options.auth, logger);
    if (exposed && !options.tlsCert)
      logger.warn('tokens travel in clear text: use --tls-cert, or a proxy that ends TLS');
    return { authenticator, origins: undefined };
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
  return { authenticator: NO_ACCESS_CONTROL, origins };
}
