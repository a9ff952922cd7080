import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { messageOf } from '../../model/errors.js';
import { Connection } from './connection.js';
import { prune } from './prune.js';
import { writeCommit } from './write.js';
import type { WriterReply, WriterRequest } from './writer.js';

/** A long log lets a page that many commits change be copied to the database once. */
const LOG_PAGES = 8000;

const port = parentPort as MessagePort;
const connection = new Connection(workerData as string, 'write');
// Where fsync stops at the drive's cache, as on macOS, fullfsync asks for a real flush.
connection.db.exec(`
  PRAGMA synchronous = FULL;
  PRAGMA fullfsync = ON;
  PRAGMA temp_store = MEMORY;
  PRAGMA wal_autocheckpoint = 0;
  PRAGMA journal_size_limit = ${64 * 1024 * 1024};
`);

port.on('message', (request: WriterRequest | null) => {
  if (request === null) {
    connection.db.close();
    port.close();
    return;
  }
  const reply = serve(request);
  port.postMessage(reply);
  // After a failure, a log that cannot grow may still be emptied into the database and used again.
  checkpoint(typeof reply === 'string' ? 0 : LOG_PAGES);
});

function serve(request: WriterRequest): WriterReply {
  try {
    return 'tables' in request ? writeCommit(connection, request) : prune(connection, request);
  } catch (error) {
    return messageOf(error);
  }
}

/** Done after the reply, so that it overlaps the node's work on its next commit. */
function checkpoint(atPages: number): void {
  try {
    const [, pages = 0] = connection.get<number[]>('PRAGMA wal_checkpoint(NOOP)') ?? [];
    if (pages >= atPages) connection.get('PRAGMA wal_checkpoint(PASSIVE)');
  } catch {
    // The log keeps everything, and the next commit tries again.
  }
}
