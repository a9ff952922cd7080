import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createSecureContext } from 'node:tls';
import type { Logger } from 'pino';
import type { Certificates, TlsMaterial } from '../api/connection.js';
import { messageOf } from '../model/errors.js';
import type { ServerOptions } from './options.js';

const POLL_MS = 1000;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;
/** OpenSSL's trust settings in DER, which say "trusted for client authentication" (1.3.6.1.5.5.7.3.2). */
const TRUSTED_FOR_CLIENTS = Buffer.from('300c300a06082b06010505070302', 'hex');

interface Paths {
  readonly cert: string;
  readonly key: string;
  readonly ca: string | undefined;
}

/**
 * The node's TLS files as they stand. It polls, because file events miss the swapped symlinks of a Kubernetes secret.
 * A renewal holds for new connections. While the files are unusable, the last good ones serve.
 */
export class CertificateFiles implements Certificates {
  private readonly listeners: ((material: TlsMaterial) => void)[] = [];
  /** What the files held when they were last checked. */
  private checked: TlsMaterial;
  /** A renewal writes one file after another, so a problem is logged only once a second look has found it too. */
  private problem?: { readonly message: string; looks: number };
  private timer?: NodeJS.Timeout;

  /** Undefined where the options ask for no TLS. Rejects if the files are unusable. */
  static async open(options: ServerOptions, logger: Logger): Promise<CertificateFiles | undefined> {
    const { tlsCert: cert, tlsKey: key, tlsClientCa: ca } = options;
    if ((cert ?? key ?? ca) === undefined) return undefined;
    if (cert === undefined || key === undefined) throw new Error('TLS needs both --tls-cert and --tls-key');
    const paths = { cert, key, ca };
    const files = await read(paths);
    return new CertificateFiles(paths, files, usable(paths, files), logger);
  }

  private constructor(
    private readonly paths: Paths,
    files: TlsMaterial,
    public current: TlsMaterial,
    private readonly logger: Logger,
  ) {
    this.checked = files;
    this.timer = setTimeout(() => this.poll(), POLL_MS).unref();
  }

  onChange(listener: (material: TlsMaterial) => void): void {
    this.listeners.push(listener);
  }

  close(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private async poll(): Promise<void> {
    try {
      const files = await read(this.paths);
      if (!isSame(files, this.checked)) this.adopt(files);
      this.problem = undefined;
    } catch (error) {
      const message = messageOf(error);
      if (this.problem?.message !== message) this.problem = { message, looks: 0 };
      if (++this.problem.looks === 2)
        this.logger.error({ problem: message }, 'the TLS files are unusable: the last good ones still serve');
    }
    this.timer?.refresh();
  }

  private adopt(files: TlsMaterial): void {
    this.current = usable(this.paths, files);
    this.checked = files;
    for (const listener of this.listeners) listener(this.current);
    this.logger.info({ validTo: new X509Certificate(files.cert).validTo }, 'reloaded the TLS files');
  }
}

async function read({ cert, key, ca }: Paths): Promise<TlsMaterial> {
  const readPem = (flag: string, path: string): Promise<Buffer> =>
    readFile(path).catch((error) => Promise.reject(unusable(flag, path, error)));
  return {
    cert: await readPem('--tls-cert', cert),
    key: await readPem('--tls-key', key),
    ca: ca === undefined ? undefined : await readPem('--tls-client-ca', ca),
  };
}

function isSame(a: TlsMaterial, b: TlsMaterial): boolean {
  return a.cert.equals(b.cert) && a.key.equals(b.key) && a.ca?.toString() === b.ca?.toString();
}

function usable(paths: Paths, { cert, key, ca }: TlsMaterial): TlsMaterial {
  const check = <T>(flag: string, path: string | undefined, use: () => T): T => {
    try {
      return use();
    } catch (error) {
      throw unusable(flag, path, error);
    }
  };
  check('--tls-cert', paths.cert, () => [new X509Certificate(cert), createSecureContext({ cert })]);
  check('--tls-key', paths.key, () => createSecureContext({ cert, key }));
  return { cert, key, ca: ca && check('--tls-client-ca', paths.ca, () => trustAnchors(ca)) };
}

/**
 * OpenSSL ends a chain only at a root, so an intermediate authority alone would refuse every client. Adding its root would
 * let in the clients of the root's other intermediates. A certificate that carries trust settings is an anchor itself.
 */
function trustAnchors(file: Buffer): Buffer {
  const text = file.toString();
  if (!/-----BEGIN [\w ]*CERTIFICATE-----/.test(text)) throw new Error('it holds no certificate in PEM');
  new X509Certificate(file);
  const marked = text.replace(CERTIFICATE, (pem) => {
    const { raw, subject, issuer } = new X509Certificate(pem);
    if (subject === issuer) return pem;
    const lines =
      Buffer.concat([raw, TRUSTED_FOR_CLIENTS])
        .toString('base64')
        .match(/.{1,64}/g) ?? [];
    return ['-----BEGIN TRUSTED CERTIFICATE-----', ...lines, '-----END TRUSTED CERTIFICATE-----'].join('\n');
  });
  return Buffer.from(marked);
}

function unusable(flag: string, path: string | undefined, error: unknown): Error {
  return new Error(`cannot use ${flag} ${path}: ${messageOf(error)}`);
}
