import { Command, InvalidArgumentError, Option } from 'commander';
import { formatLink, parseLink, type Verification, verifyTrail } from '../../audit/verify.js';
import type { ChainLink } from '../../model/audit.js';
import { openStoreReader } from '../../store/open.js';
import { readOptionFile } from '../connection.js';
import { EXIT } from '../exit.js';
import { reportFailure } from '../failure.js';
import { jsonText, note, print, printable } from '../terminal.js';

interface VerifyFlags {
  store: string;
  auditKeyFile?: string;
  earlierKeyFile?: string[];
  head?: ChainLink;
  json?: boolean;
}

export function verifyCommand(): Command {
  return new Command('verify')
    .description("Check the trail's hash chain in the store itself, and print its head")
    .addOption(
      new Option('--store <location>', 'the SQLite file or MongoDB URL')
        .env('TASKWARDEN_STORE')
        .default('./.taskwarden/taskwarden.db'),
    )
    .addOption(
      new Option('--audit-key-file <file>', "holds the nodes' key, in place of TASKWARDEN_AUDIT_KEY").env(
        'TASKWARDEN_AUDIT_KEY_FILE',
      ),
    )
    .option(
      '--earlier-key-file <file>',
      'holds a key that the trail had before; repeat it for several',
      (file, earlier: string[] = []) => [...earlier, file],
    )
    .option('--head <sequence:hash>', 'what an earlier run printed; finds a cut or rewritten trail', earlierHead)
    .option('--json', 'print the outcome as JSON')
    .action(verify);
}

function earlierHead(text: string): ChainLink {
  const link = parseLink(text);
  if (link) return link;
  throw new InvalidArgumentError('Give the whole line that `audit verify` printed, as SEQUENCE:HASH.');
}

async function verify(flags: VerifyFlags): Promise<void> {
  const key =
    readOptionFile('--audit-key-file', flags.auditKeyFile) ?? (process.env.TASKWARDEN_AUDIT_KEY?.trim() || undefined);
  const earlierKeys = flags.earlierKeyFile?.flatMap((file) => readOptionFile('--earlier-key-file', file) ?? []);
  let verification: Verification;
  try {
    const reader = await openStoreReader(flags.store);
    verification = await verifyTrail(reader, { key, earlierKeys, earlier: flags.head }).finally(() => reader.close());
  } catch (error) {
    // A store that cannot be read must not raise the same alarm as a trail that was tampered with.
    reportFailure(error, flags.json === true);
    process.exitCode = EXIT.unavailable;
    return;
  }

  const { from, head, fault } = verification;
  if (fault) {
    process.exitCode = EXIT.failed;
    if (flags.json) await print(jsonText({ intact: false, fault }));
    else note(`The trail does not verify: ${printable(fault.message)}.`);
    return;
  }
  const events = head.sequence - from.sequence;
  if (flags.json) return print(jsonText({ intact: true, events, keyed: key !== undefined, head: formatLink(head) }));
  note(events === 0 ? 'The trail is empty.' : `Events ${from.sequence + 1} to ${head.sequence} are intact.`);
  if (key === undefined) note('With no key, whoever can write to the store can also forge the chain.');
  if (!flags.head) note('Keep this head elsewhere. Given as --head next time, it also shows a cut tail.');
  await print(formatLink(head));
}
