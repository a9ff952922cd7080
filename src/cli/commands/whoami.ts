import { Command } from 'commander';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { details } from '../listing.js';
import { jsonText, print, printable } from '../terminal.js';

export function whoamiCommand(): Command {
  return withConnection(new Command('whoami')).action((flags: ConnectionFlags) =>
    usingClient(flags, async (client) => {
      const caller = await client.getCaller();
      if (flags.json) return print(jsonText(caller));
      const roles = caller.grants.map(({ role, tasks }) =>
        tasks.length > 0 ? `${role} of ${tasks.join(', ')}` : role,
      );
      await print(
        details({
          Actor: printable(caller.actor),
          Server: printable(flags.server),
          Roles: caller.authenticated
            ? printable(roles.join('; ') || 'none')
            : 'all, as the server has no access control',
        }),
      );
    }),
  );
}
