import { randomBytes } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { mkdir, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type AuthFile,
  parseAuthFile,
  readAuthText,
  type TokenEntry,
  tokenHash,
  unusableAuthFile,
} from './auth-file.js';
import type { Grant } from './principal.js';

const LOCK_WAIT_MS = 5000;

export interface TokenRequest {
  readonly actor: string;
  readonly grants: readonly Grant[];
  readonly lifetimeMs?: number;
}

/** Adds a token to the auth file, which it creates if need be. The secret is returned once and stored nowhere. */
export async function createToken(path: string, request: TokenRequest): Promise<{ secret: string; entry: TokenEntry }> {
  const secret = `tw_${randomBytes(32).toString('base64url')}`;
  const now = Date.now();
  const entry: TokenEntry = {
    id: randomBytes(6).toString('hex'),
    actor: request.actor,
    sha256: tokenHash(secret),
    grants: request.grants.map(({ role, tasks }) => ({ role, tasks: [...tasks] })),
    createdAt: new Date(now).toISOString(),
    expiresAt: request.lifetimeMs === undefined ? undefined : new Date(now + request.lifetimeMs).toISOString(),
  };
  await mkdir(dirname(path), { recursive: true });
  await editTokens(path, (tokens) => [...tokens, entry]);
  return { secret, entry };
}

export async function listTokens(path: string): Promise<TokenEntry[]> {
  return load(path).tokens;
}

/** Removes the token with this id, or all the tokens of this actor, and returns them. */
export async function revokeTokens(path: string, idOrActor: string): Promise<TokenEntry[]> {
  let revoked: TokenEntry[] = [];
  load(path);
  await editTokens(path, (tokens) => {
    revoked = tokens.filter(({ id, actor }) => id === idOrActor || actor === idOrActor);
    if (revoked.length === 0) throw new Error(`no token in ${path} has the id or actor "${idOrActor}"`);
    return tokens.filter((token) => !revoked.includes(token));
  });
  return revoked;
}

function load(path: string): AuthFile {
  try {
    return parseAuthFile(readAuthText(path));
  } catch (error) {
    throw unusableAuthFile(path, error);
  }
}

/** The new version is also the lock, so a concurrent edit cannot bring a revoked token back. */
async function editTokens(link: string, edit: (tokens: TokenEntry[]) => TokenEntry[]): Promise<void> {
  const path = await realpath(link).catch(() => link);
  const draftPath = `${path}.lock`;
  const draft = await acquire(draftPath);
  try {
    const existing = await stat(path).catch(() => undefined);
    const file = existing ? load(path) : parseAuthFile('{}');
    const content = `${JSON.stringify({ ...file, tokens: edit(file.tokens) }, null, 2)}\n`;
    parseAuthFile(content);
    await draft.writeFile(content);
    // An edit under sudo must leave the file readable by the service's own user.
    if (existing && process.getuid?.() === 0) await draft.chown(existing.uid, existing.gid);
    if (existing) await draft.chmod(existing.mode & 0o777);
    await draft.sync();
    await draft.close();
    await rename(draftPath, path);
  } catch (error) {
    await draft.close();
    await rm(draftPath, { force: true });
    throw error;
  }
}

async function acquire(path: string): Promise<FileHandle> {
  const deadline = Date.now() + LOCK_WAIT_MS;
  for (;;) {
    try {
      return await open(path, 'wx', 0o600);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
      if (Date.now() > deadline) throw new Error(`${path} exists: if no other token command is running, remove it`);
      await sleep(25);
    }
  }
}
