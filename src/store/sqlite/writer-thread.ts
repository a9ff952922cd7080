import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { messageOf } from '../../model/errors.js';
import { Connection } from './connection.js';
import { prune } from './prune.js';
import { writeCommit } from './write.js';
import type { WriterReply, WriterRequest } from './writer.js';

const port = parentPort as MessagePort;
const connection = new Connection(workerData as string, 'write');
connection.db.pragma('synchronous = FULL');
// Where fsync stops at the drive's cache, as on macOS, this asks for a real flush.
connection.db.pragma('fullfsync = ON');
// A longer log lets a page that many commits change be copied to the database once.
connection.db.pragma('wal_autocheckpoint = 8000');
connection.db.pragma(`journal_size_limit = ${64 * 1024 * 1024}`);

port.on('message', (request: WriterRequest | null) => {
  if (request === null) {
    connection.db.close();
    port.close();
  } else {
    port.postMessage(serve(request));
  }
});

function serve(request: WriterRequest): WriterReply {
  try {
    return typeof request === 'string' ? writeCommit(connection, JSON.parse(request)) : prune(connection, request);
  } catch (error) {
    // A log that cannot grow can still be emptied into the database and used again.
    try {
      connection.db.pragma('wal_checkpoint(PASSIVE)');
    } catch {
      // The first error is the one to report.
    }
    return messageOf(error);
  }
}
