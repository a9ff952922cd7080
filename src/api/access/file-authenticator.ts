import { readFileSync, statSync } from 'node:fs';
import type { Logger } from 'pino';
import { messageOf, ServiceError } from '../../model/errors.js';
import { decodeUnicode } from '../../table/decode.js';
import { type AuthFile, parseAuthFile, readAuthText, unusableAuthFile } from './auth-file.js';
import { type Authenticator, type Credentials, tokenExpired } from './authenticator.js';
import { Identities } from './identities.js';
import type { Principal } from './principal.js';

const POLL_MS = 250;
/** Under load, calls share a look at the file. No edit and following call fit in so short a time. */
const FRESH_MS = 2;

interface LastingCall {
  readonly credentials: Credentials;
  readonly principal: Principal;
  readonly lost: (error: ServiceError) => void;
}

/**
 * Authenticates by the auth file as it stands. It polls, because file events miss swapped symlinks and network mounts.
 * An edit holds for the next call, and reaches open ones within `POLL_MS`.
 */
export class FileAuthenticator implements Authenticator {
  private lastGood: AuthFile;
  private identities: Identities;
  private stamp: string;
  private checkedAt = 0;
  /** An unusable version, which is given a moment in case an editor is still writing it. */
  private broken?: { readonly content: string; readonly problem: string; readonly since: number };
  private readonly lasting = new Set<LastingCall>();
  private readonly timer: NodeJS.Timeout;

  /** Throws if the file is unusable. */
  constructor(
    private readonly path: string,
    private readonly logger: Logger,
  ) {
    this.stamp = stampOf(path);
    try {
      this.lastGood = parseAuthFile(readAuthText(path));
    } catch (error) {
      throw unusableAuthFile(path, error);
    }
    this.identities = new Identities(this.lastGood);
    this.timer = setInterval(() => this.poll(), POLL_MS).unref();
  }

  async authenticate(credentials: Credentials): Promise<Principal> {
    if (performance.now() - this.checkedAt > FRESH_MS) this.refresh();
    const principal = await this.identities.identify(credentials);
    if (hasExpired(principal)) throw tokenExpired();
    return principal;
  }

  watch(credentials: Credentials, principal: Principal, lost: (error: ServiceError) => void): () => void {
    const call = { credentials, principal, lost };
    this.lasting.add(call);
    // The file may have changed since the call was authenticated.
    void this.recheck(call);
    return () => this.lasting.delete(call);
  }

  close(): void {
    clearInterval(this.timer);
  }

  private poll(): void {
    this.refresh();
    if (this.broken && performance.now() - this.broken.since >= POLL_MS) {
      const { content, problem } = this.broken;
      this.broken = undefined;
      this.logger.error(
        { file: this.path, problem },
        'the auth file is unusable: nobody gains access, and whoever it no longer mentions loses it',
      );
      this.adopt(stillMentioned(this.lastGood, content));
    }
    for (const call of this.lasting) if (hasExpired(call.principal)) call.lost(tokenExpired());
  }

  private refresh(): void {
    this.checkedAt = performance.now();
    const stamp = stampOf(this.path);
    if (stamp === this.stamp) return;
    this.stamp = stamp;
    let content = '';
    try {
      const bytes = readFileSync(this.path);
      // Should decoding fail, the tokens that the file still mentions can be found in this.
      content = bytes.toString();
      content = decodeUnicode(bytes);
      this.lastGood = parseAuthFile(content);
    } catch (error) {
      this.broken = { content, problem: messageOf(error), since: this.checkedAt };
      return;
    }
    this.broken = undefined;
    this.logger.info({ file: this.path }, 'reloaded the auth file');
    this.adopt(this.lastGood);
  }

  private adopt(file: AuthFile): void {
    this.identities = new Identities(file, this.identities);
    for (const call of this.lasting) void this.recheck(call);
  }

  private async recheck({ credentials, principal, lost }: LastingCall): Promise<void> {
    try {
      if (principal.equals(await this.identities.identify(credentials))) return;
      lost(new ServiceError('unavailable', 'ACCESS_CHANGED', "the caller's roles have changed: call again"));
    } catch (error) {
      lost(error as ServiceError);
    }
  }
}

function hasExpired({ expiresAt }: Principal): boolean {
  return expiresAt !== undefined && Date.now() >= expiresAt;
}

function stampOf(path: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(path);
    return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
  } catch (error) {
    return messageOf(error);
  }
}

/** Keeping all would undo a revocation that came with a typo, and keeping none would make every typo an outage. */
function stillMentioned(file: AuthFile, content: string): AuthFile {
  const tight = content.replace(/"\s*:\s*"/g, '":"');
  // With its key, since a value such as "admin" may also stand elsewhere as a role or an actor.
  const mentions = (key: string, value: string): boolean =>
    tight.includes(`${JSON.stringify(key)}:${JSON.stringify(value)}`);
  return {
    tokens: file.tokens.filter(({ sha256 }) => mentions('sha256', sha256)),
    issuers: file.issuers
      .filter(({ issuer }) => mentions('issuer', issuer))
      .map((issuer) => ({ ...issuer, mappings: issuer.mappings.filter(({ value }) => mentions('value', value)) })),
    certificates: file.certificates.filter(({ subject }) =>
      Object.entries(subject).every(([attribute, value]) => mentions(attribute, value)),
    ),
  };
}
