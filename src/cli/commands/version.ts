import { Command } from 'commander';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { failureMessage } from '../failure.js';
import { details } from '../listing.js';
import { PACKAGE_ROOT, readManifest } from '../own-package.js';
import { jsonText, note, print, printable } from '../terminal.js';

export function versionCommand(): Command {
  const command = new Command('version').option('--client', 'do not ask the server');
  return withConnection(command).action(async (flags: ConnectionFlags & { client?: boolean }) => {
    const own = readManifest(PACKAGE_ROOT).version;
    let server: string | undefined;
    if (!flags.client) {
      await usingClient(flags, async (client) => {
        server = (await client.listNodes()).nodes.find(({ answering }) => answering)?.release;
      }).catch((error: unknown) => note(printable(`The server's version is not known: ${failureMessage(error)}`)));
    }
    await print(
      flags.json ? jsonText({ client: own, server }) : details({ Client: own, Server: server && printable(server) }),
    );
  });
}
