import { ServiceError } from '../../model/errors.js';
import { ANYONE, type Principal } from './principal.js';

/** A certificate's subject, by attribute. An attribute that occurs more than once has a list of values. */
export type CertificateSubject = Readonly<Record<string, string | readonly string[] | undefined>>;

export interface Credentials {
  readonly authorization: string | undefined;
  /** The subject of the client's certificate, only if TLS has verified it. */
  certificate(): CertificateSubject | undefined;
}

export interface Authenticator {
  /** Throws or rejects with a ServiceError. */
  authenticate(credentials: Credentials): Principal | Promise<Principal>;
  /**
   * For a call that lasts: calls `lost` if its credentials expire, are revoked or come to mean something else.
   * Returns the function that ends the watch.
   */
  watch(credentials: Credentials, principal: Principal, lost: (error: ServiceError) => void): () => void;
  close(): void;
}

export const NO_ACCESS_CONTROL: Authenticator = {
  authenticate: () => ANYONE,
  watch: () => () => {},
  close: () => {},
};

export function unauthenticated(reason: string, message: string): ServiceError {
  return new ServiceError('unauthenticated', reason, message);
}

export function tokenExpired(): ServiceError {
  return unauthenticated('TOKEN_EXPIRED', 'the token has expired: get a new one');
}
