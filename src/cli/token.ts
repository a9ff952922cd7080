import { Command, InvalidArgumentError, Option } from 'commander';
import type { TokenEntry } from '../api/access/auth-file.js';
import { actorProblem, ROLES, type Role } from '../api/access/principal.js';
import { messageOf } from '../model/errors.js';
import { aligned } from './listing.js';
import { duration } from './options.js';

interface FileFlags {
  readonly auth: string;
  readonly json?: boolean;
}

interface CreateFlags extends FileFlags {
  readonly role: Role[];
  readonly tasks?: string[];
  readonly expires?: number;
}

type Tokens = typeof import('../api/access/tokens.js');

export function tokenCommand(): Command {
  const token = new Command('token').description('Create, list and revoke the bearer tokens in an auth file');

  subcommand(token, 'create', 'Create a token, and print it this one time')
    .argument('<actor>', 'the name that the audit trail records, such as billing-service', actorName)
    .requiredOption('--role <roles>', `${ROLES.join(', ')}; several may be joined by commas`, roles)
    .option('--tasks <patterns>', 'limit it to these task names, comma-separated; * matches any text', list)
    .option('--expires <duration>', 'how long it lasts, such as 90d (default: until revoked)', duration)
    .action((actor: string, flags: CreateFlags, command: Command) =>
      withTokens(command, async ({ createToken }) => {
        const grants = flags.role.map((role) => ({ role, tasks: flags.tasks ?? ['*'] }));
        const { secret, entry } = await createToken(flags.auth, { actor, grants, lifetimeMs: flags.expires });
        if (flags.json) return console.log(JSON.stringify({ token: secret, ...shown(entry) }));
        console.error(`Created token ${entry.id} for ${actor}. Copy it now: only its hash is stored.`);
        console.log(secret);
      }),
    );

  subcommand(token, 'list', 'List the tokens, without their secrets').action((flags: FileFlags, command: Command) =>
    withTokens(command, async ({ listTokens }) => {
      const entries = await listTokens(flags.auth);
      if (flags.json) printJson(entries);
      else console.log(table(entries));
    }),
  );

  subcommand(token, 'revoke', 'Revoke a token; running nodes notice by themselves')
    .argument('<id-or-actor>', "a token's id, or an actor to revoke all of theirs")
    .action((idOrActor: string, flags: FileFlags, command: Command) =>
      withTokens(command, async ({ revokeTokens }) => {
        const entries = await revokeTokens(flags.auth, idOrActor);
        if (flags.json) return printJson(entries);
        for (const { id, actor } of entries) console.log(`Revoked token ${id} of ${actor}.`);
      }),
    );

  return token;
}

function subcommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .addOption(new Option('--auth <file>', 'the auth file').env('TASKWARDEN_AUTH').makeOptionMandatory())
    .option('--json', 'print JSON, one value a line');
}

/** Loads the auth file's schema only when it is needed, which keeps every other command quick to start. */
async function withTokens(command: Command, action: (tokens: Tokens) => Promise<void>): Promise<void> {
  try {
    await action(await import('../api/access/tokens.js'));
  } catch (error) {
    command.error(`error: ${messageOf(error)}`);
  }
}

function shown({ sha256: _hash, ...entry }: TokenEntry): Omit<TokenEntry, 'sha256'> {
  return entry;
}

function printJson(entries: readonly TokenEntry[]): void {
  for (const entry of entries) console.log(JSON.stringify(shown(entry)));
}

function table(entries: readonly TokenEntry[]): string {
  const rows = entries.map(({ id, actor, grants, expiresAt }) => [
    id,
    actor,
    grants.map(({ role, tasks }) => `${role} on ${tasks.join(',')}`).join('; '),
    expiresAt ?? 'never',
  ]);
  return aligned([['ID', 'ACTOR', 'GRANTS', 'EXPIRES'], ...rows]);
}

function actorName(name: string): string {
  const problem = actorProblem(name);
  if (problem) throw new InvalidArgumentError(`The name ${problem}.`);
  return name;
}

function list(text: string, previous: string[] = []): string[] {
  const items = text.split(',').map((item) => item.trim());
  if (items.includes('')) throw new InvalidArgumentError('No item may be empty.');
  return [...previous, ...items];
}

function roles(text: string, previous?: string[]): string[] {
  const names = list(text, previous);
  if (names.every((name) => ROLES.includes(name as Role))) return names;
  throw new InvalidArgumentError(`The roles are ${ROLES.join(', ')}.`);
}
