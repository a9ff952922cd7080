#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { EXIT } from './exit.js';
import { PACKAGE_ROOT, readManifest } from './own-package.js';
import { printableLines, tolerateClosedPipes, withoutPasswords } from './terminal.js';

type Entry = readonly [summary: string, load: () => Promise<Command>];

const control =
  (action: 'cancel' | 'pause' | 'resume' | 'retry' | 'approve' | 'reject') => async (): Promise<Command> =>
    (await import('./commands/control.js')).controlCommand(action);

/** Only the command that is asked for gets loaded. */
const COMMANDS: Readonly<Record<string, Readonly<Record<string, Entry>>>> = {
  'Set up:': {
    init: ['Make a project with a first task', async () => (await import('./commands/init.js')).initCommand()],
    new: ['Write a task and its test', async () => (await import('./commands/new.js')).newCommand()],
    serve: ['Serve the tasks in a plugin folder', async () => (await import('./serve.js')).serveCommand()],
    token: ['Manage access tokens', async () => (await import('./token.js')).tokenCommand()],
  },
  'Run:': {
    run: ['Run a task and print its result', async () => (await import('./commands/run.js')).runCommand()],
    batch: ['Run a task on each row of a file', async () => (await import('./commands/batch.js')).batchCommand()],
  },
  'Look:': {
    tasks: ['List the tasks, or show one', async () => (await import('./commands/tasks.js')).tasksCommand()],
    runs: ['List runs, or show one', async () => (await import('./commands/runs.js')).runsCommand()],
    watch: [
      'Follow a run, a task, a batch or everything',
      async () => (await import('./commands/watch.js')).watchCommand(),
    ],
    logs: ["Print a run's log, until the run ends", async () => (await import('./commands/logs.js')).logsCommand()],
    batches: [
      'List, show or cancel batches, or get their results',
      async () => (await import('./commands/batches.js')).batchesCommand(),
    ],
    audit: ['List, export or verify the audit trail', async () => (await import('./commands/audit.js')).auditCommand()],
  },
  'Control:': {
    cancel: ['Cancel a run', control('cancel')],
    pause: ['Pause a run or a task', control('pause')],
    resume: ['Let a paused run or task go on', control('resume')],
    retry: ['Start a new run from one that did not succeed', control('retry')],
    approve: ["Approve someone else's run", control('approve')],
    reject: ['Reject a run that waits for approval', control('reject')],
    forget: [
      "Cancel an input's run and drop its kept result",
      async () => (await import('./commands/forget.js')).forgetCommand(),
    ],
  },
};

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
  await main(args);
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  else (await import('./failure.js')).reportFailure(error, args.includes('--json'));
}
