import type { Command } from 'commander';

type Entry = readonly [summary: string, load: () => Promise<Command>];

const control =
  (action: 'cancel' | 'pause' | 'resume' | 'retry' | 'approve' | 'reject') => async (): Promise<Command> =>
    (await import('./commands/control.js')).controlCommand(action);

/** Only the command that is asked for gets loaded. */
export const COMMANDS: Readonly<Record<string, Readonly<Record<string, Entry>>>> = {
  'Set up:': {
    init: ['Make a project with a first task', async () => (await import('./commands/init.js')).initCommand()],
    new: ['Write a task and its test', async () => (await import('./commands/new.js')).newCommand()],
    serve: ['Serve the tasks in a plugin folder', async () => (await import('./serve.js')).serveCommand()],
    token: ['Manage access tokens', async () => (await import('./token.js')).tokenCommand()],
    notify: [
      'Test notifications, or make a secret for them',
      async () => (await import('./commands/notify.js')).notifyCommand(),
    ],
    types: [
      'Write the types of the tasks, for client.run',
      async () => (await import('./commands/types.js')).typesCommand(),
    ],
    completion: [
      'Print the completion script for a shell',
      async () => (await import('./commands/completion.js')).completionCommand(),
    ],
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
    files: ["List or download a run's files", async () => (await import('./commands/files.js')).filesCommand()],
    batches: [
      'List, show, cancel or retry batches, or get their results',
      async () => (await import('./commands/batches.js')).batchesCommand(),
    ],
    audit: ['List, export or verify the audit trail', async () => (await import('./commands/audit.js')).auditCommand()],
    nodes: ['List the nodes', async () => (await import('./commands/nodes.js')).nodesCommand()],
    whoami: ['Show who the server takes you for', async () => (await import('./commands/whoami.js')).whoamiCommand()],
    version: [
      "Show this command's version and the server's",
      async () => (await import('./commands/version.js')).versionCommand(),
    ],
  },
  'Control:': {
    cancel: ['Cancel a run, or all that match', control('cancel')],
    pause: ['Pause a run or a task', control('pause')],
    resume: ['Let a paused run or task go on', control('resume')],
    retry: ['Run again a run that did not succeed, or all that match', control('retry')],
    approve: ["Approve someone else's run", control('approve')],
    reject: ['Reject a run that waits for approval', control('reject')],
    answer: ["Answer a run's question", async () => (await import('./commands/answer.js')).answerCommand()],
    limits: [
      "Show or override a task's concurrency and rate",
      async () => (await import('./commands/limits.js')).limitsCommand(),
    ],
    forget: [
      "Cancel an input's run and drop its kept result",
      async () => (await import('./commands/forget.js')).forgetCommand(),
    ],
  },
};

const LEADING_WITH_VALUE = /^(--server|--token|--token-file|--tls-ca|--tls-client-cert|--tls-client-key|-o)$/;
const LEADING = /^(--tls|--json|-ojson|--(server|token|token-file|tls-ca|tls-client-cert|tls-client-key)=.*)$/s;

/** Puts connection options that stand before the command after it, where it reads them. One given there wins. */
export function moveLeadingOptions(args: readonly string[]): string[] {
  const rest = [...args];
  const leading: string[][] = [];
  while (LEADING.test(rest[0] ?? '') || LEADING_WITH_VALUE.test(rest[0] ?? '')) {
    leading.push(rest.splice(0, LEADING.test(rest[0] ?? '') ? 1 : 2));
  }
  if (rest.length === 0) return [];
  const flagOf = (arg = ''): string => arg.replace(/=.*/s, '');
  const moved = leading.filter(([first]) => !rest.some((arg) => flagOf(arg) === flagOf(first))).flat();
  return rest.toSpliced(rest.includes('--') ? rest.indexOf('--') : rest.length, 0, ...moved);
}
