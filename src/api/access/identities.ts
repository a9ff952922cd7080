import { type AuthFile, tokenHash } from './auth-file.js';
import { type CertificateSubject, type Credentials, unauthenticated } from './authenticator.js';
import { claimedIssuer, Issuer } from './issuer.js';
import { Principal } from './principal.js';

const BEARER = /^Bearer +(\S+)$/i;

/** Who is who, by one version of the auth file. */
export class Identities {
  private readonly tokens = new Map<string, Principal>();
  private readonly issuers: readonly Issuer[];
  private readonly certificates: readonly { subject: [string, string][]; principal: Principal }[];

  /** Issuers that are unchanged since `previous` keep the keys that they have fetched. */
  constructor(file: AuthFile, previous?: Identities) {
    for (const { sha256, actor, grants, expiresAt } of file.tokens) {
      this.tokens.set(sha256, new Principal(actor, grants, expiresAt ? Date.parse(expiresAt) : undefined));
    }
    this.issuers = file.issuers.map(
      (entry) =>
        previous?.issuers.find((old) => JSON.stringify(old.entry) === JSON.stringify(entry)) ?? new Issuer(entry),
    );
    this.certificates = file.certificates.map(({ subject, actor, grants }) => ({
      subject: Object.entries(subject),
      principal: new Principal(actor, grants),
    }));
  }

  /** A token decides where there is one, even a bad one: a proxy's certificate must not stand in for its users. */
  identify(credentials: Credentials): Principal | Promise<Principal> {
    const { authorization } = credentials;
    if (authorization !== undefined) return this.byToken(BEARER.exec(authorization)?.[1]);
    const subject = credentials.certificate();
    if (subject !== undefined) return this.byCertificate(subject);
    throw unauthenticated('CREDENTIALS_REQUIRED', 'send a token, in the header "authorization: Bearer TOKEN"');
  }

  private byToken(token: string | undefined): Principal | Promise<Principal> {
    if (token === undefined) throw unauthenticated('INVALID_TOKEN', 'the authorization header must be "Bearer TOKEN"');
    const principal = this.tokens.get(tokenHash(token));
    if (principal) return principal;
    const claimed = claimedIssuer(token);
    const issuer = this.issuers.find(({ entry }) => entry.issuer === claimed);
    if (issuer) return issuer.identify(token);
    throw unauthenticated('INVALID_TOKEN', 'the token is unknown or has been revoked: ask for a new one');
  }

  private byCertificate(presented: CertificateSubject): Principal {
    const entry = this.certificates.find(({ subject }) =>
      subject.every(([attribute, value]) => [presented[attribute]].flat().includes(value)),
    );
    if (entry) return entry.principal;
    throw unauthenticated(
      'UNKNOWN_CERTIFICATE',
      "the client certificate's subject is not in the auth file: send a token",
    );
  }
}
