import { constants } from 'node:os';
import { note, showStatus } from './terminal.js';

let parting: string | undefined;

/** Sets what Ctrl-C says before the command ends. Exiting, unlike dying of the signal, lets exit handlers clean up. */
export function onInterrupt(message: string): void {
  if (parting === undefined) {
    for (const signal of ['SIGINT', 'SIGTERM'] as const) {
      process.on(signal, () => {
        showStatus('');
        note(`\n${parting}`);
        process.exit(128 + constants.signals[signal]);
      });
    }
  }
  parting = message;
}
