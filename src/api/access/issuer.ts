import type { JWTPayload, JWTVerifyGetKey } from 'jose';
import { messageOf, ServiceError } from '../../model/errors.js';
import type { IssuerEntry } from './auth-file.js';
import { tokenExpired, unauthenticated } from './authenticator.js';
import { KeyRefetcher } from './key-refetcher.js';
import { actorProblem, Principal } from './principal.js';

/** How long a verified token is trusted before its signature is checked against the issuer's keys again. */
const VERIFIED_MS = 60_000;
const MAX_VERIFIED = 1000;
const KEYS_KEPT_MS = 600_000;

/** Checks the JWTs of one issuer, and maps their claims to grants. */
export class Issuer {
  private keys?: JWTVerifyGetKey;
  private refetcher?: KeyRefetcher;
  private readonly verified = new Map<string, { readonly principal: Principal; readonly until: number }>();

  constructor(readonly entry: IssuerEntry) {}

  async identify(jwt: string): Promise<Principal> {
    const known = this.verified.get(jwt);
    if (known && Date.now() < known.until) return known.principal;
    const principal = this.principalOf(await this.verify(jwt));
    if (this.verified.size >= MAX_VERIFIED) this.verified.clear();
    this.verified.set(jwt, { principal, until: Date.now() + VERIFIED_MS });
    return principal;
  }

  private async verify(jwt: string): Promise<JWTPayload> {
    const { createLocalJWKSet, createRemoteJWKSet, errors, jwtVerify } = await import('jose');
    const { issuer, audience, jwks, jwksUrl } = this.entry;
    // A key set yields public keys only, which rules out unsigned tokens and the HMAC algorithms.
    if (jwks) this.keys ??= createLocalJWKSet(jwks);
    if (this.keys === undefined) {
      // The library's own refetch refuses tokens while it cools down, so it is turned off.
      const remote = createRemoteJWKSet(new URL(jwksUrl as string), {
        cacheMaxAge: KEYS_KEPT_MS,
        cooldownDuration: KEYS_KEPT_MS,
      });
      this.keys = remote;
      this.refetcher = new KeyRefetcher(remote);
    }
    const { keys, refetcher } = this;
    // The tolerance is for an issuer whose clock runs ahead. Expiry is checked exactly, by the caller.
    const options = { issuer, audience, requiredClaims: ['exp'], clockTolerance: 30 };
    try {
      const verified = await jwtVerify(jwt, keys, options).catch(async (error) => {
        // Some issuers replace a key and keep its id.
        const unknownKey =
          error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWSSignatureVerificationFailed;
        if (!unknownKey || refetcher === undefined) throw error;
        await refetcher.refetch();
        return jwtVerify(jwt, keys, options);
      });
      return verified.payload;
    } catch (error) {
      if (error instanceof errors.JWTExpired) throw tokenExpired();
      const code = error instanceof errors.JOSEError ? error.code : errors.JOSEError.code;
      if (jwksUrl && [errors.JOSEError.code, errors.JWKSTimeout.code, errors.JWKSInvalid.code].includes(code)) {
        const message = `the keys of ${issuer} cannot be fetched (${messageOf(error)}): try again`;
        throw new ServiceError('unavailable', 'ISSUER_UNAVAILABLE', message);
      }
      throw invalidJwt(messageOf(error));
    }
  }

  private principalOf(claims: JWTPayload): Principal {
    const { actorClaim, mappings } = this.entry;
    const actor = claimAt(claims, actorClaim);
    if (typeof actor !== 'string') throw invalidJwt(`it has no "${actorClaim}" claim`);
    const problem = actorProblem(actor);
    if (problem) throw invalidJwt(`its "${actorClaim}" claim ${problem}`);
    const grants = mappings.filter(({ claim, value }) => holds(claims, claim, value)).flatMap(({ grants }) => grants);
    return new Principal(actor, grants, (claims.exp as number) * 1000);
  }
}

/** The issuer that a token claims, unverified; undefined if it is no JWT. */
export function claimedIssuer(token: string): unknown {
  try {
    return JSON.parse(Buffer.from(token.split('.')[1] ?? '', 'base64url').toString()).iss;
  } catch {
    return undefined;
  }
}

/** A name with dots is a claim of its own where there is one, as URLs often are, and otherwise a path. */
function claimAt(claims: JWTPayload, name: string): unknown {
  if (Object.hasOwn(claims, name)) return claims[name];
  return name.split('.').reduce<unknown>((value, key) => (value as Record<string, unknown> | undefined)?.[key], claims);
}

function holds(claims: JWTPayload, name: string, value: string): boolean {
  const claim = claimAt(claims, name);
  if (Array.isArray(claim)) return claim.includes(value);
  if (typeof claim !== 'string') return false;
  return name === 'scope' || name === 'scp' ? claim.split(' ').includes(value) : claim === value;
}

function invalidJwt(problem: string): ServiceError {
  return unauthenticated('INVALID_TOKEN', `the JWT is not valid: ${problem}`);
}
