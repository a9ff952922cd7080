#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { COMMANDS, moveLeadingOptions } from './command-list.js';
import { EXIT } from './exit.js';
import { PACKAGE_ROOT, readManifest } from './own-package.js';
import { print, printableLines, tolerateClosedPipes, withoutPasswords } from './terminal.js';

function configure(command: Command): void {
  command.exitOverride();
  command.configureOutput({ outputError: (text, write) => write(printableLines(withoutPasswords(text))) });
  command.commands.forEach(configure);
}

async function main(args: readonly string[]): Promise<void> {
  const wanted = args[0] === 'help' ? args[1] : args[0];
  // A server must outlive the reader of its log.
  if (wanted !== 'serve') tolerateClosedPipes();
  const program = new Command('taskwarden')
    .description("Runs a team's operational jobs on request, with live status and an audit trail")
    .version(readManifest(PACKAGE_ROOT).version)
    .enablePositionalOptions()
    .helpCommand(true);
  for (const [group, entries] of Object.entries(COMMANDS)) {
    for (const [name, [summary, load]] of Object.entries(entries)) {
      const command = name === wanted ? await load() : new Command(name);
      program.addCommand(command.description(command.description() || summary).helpGroup(group));
    }
  }
  configure(program);
  await program.parseAsync(args, { from: 'user' });
}

const args = process.argv.slice(2);
try {
  if (args[0] === '__complete') {
    for (const offer of await (await import('./complete.js')).complete(args.slice(1))) await print(offer);
  } else await main(moveLeadingOptions(args));
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  else
    (await import('./failure.js')).reportFailure(
      error,
      args.some((arg, at) => /^(--json|-ojson)$/.test(arg) || (arg === '-o' && args[at + 1] === 'json')),
    );
}
