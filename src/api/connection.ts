/** How long a connection may be silent before either port checks that its peer is still there. */
export const KEEPALIVE_MS = 60_000;

/** In PEM. With `ca`, callers must present a certificate that it signed. */
export interface TlsMaterial {
  readonly cert: Buffer;
  readonly key: Buffer;
  readonly ca?: Buffer;
}

/** The certificates of both ports, which are renewed while the node runs. */
export interface Certificates {
  readonly current: TlsMaterial;
  onChange(listener: (material: TlsMaterial) => void): void;
}
