import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { messageOf } from '../../model/errors.js';
import { Connection } from './connection.js';
import { prune } from './prune.js';
import { forgetNode, writeHeartbeat, writeReport } from './reports.js';
import { CommitWriter } from './write.js';
import type { WriterNotice, WriterReply, WriterRequest } from './writer.js';

const port = parentPort as MessagePort;
const connection = new Connection(workerData as string, 'write');
const commits = new CommitWriter(connection);

port.on('message', (message: WriterRequest | WriterNotice) => {
  switch (message[0]) {
    case 'stage':
      return commits.stage(message[1]);
    case 'drop':
      return commits.drop();
    case 'commit':
      return answer(() => commits.commit(message[1]));
    case 'prune':
      // While a commit is staged it removes nothing, and says that more is left.
      return answer(() => connection.db.inTransaction || prune(connection, message[1]));
    case 'report':
      return write(() => writeReport(connection, message[1]));
    case 'heartbeat':
      return write(() => writeHeartbeat(connection, message[1], message[2]));
    case 'forgetNode':
      return write(() => forgetNode(connection, message[1]));
    case 'close':
      connection.db.close();
      port.close();
  }
});

function write(work: () => void): void {
  answer(() => {
    connection.transaction('IMMEDIATE', work);
    return true;
  });
}

function answer(work: () => boolean): void {
  let reply: WriterReply;
  try {
    reply = work();
  } catch (error) {
    reply = messageOf(error);
  }
  port.postMessage(reply);
  // This comes after the reply, so that it overlaps the node's work on its next commit.
  try {
    // After a failure, a log that cannot grow may still be emptied into the database and used again.
    if (typeof reply === 'string' || commits.checkpointDue) connection.get('PRAGMA wal_checkpoint(PASSIVE)');
  } catch {
    // The log keeps everything, and the next commit tries again.
  }
}
