import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { Connection } from './connection.js';
import { TableWriter } from './table-writer.js';
import { serveCalls } from './thread.js';

serveCalls(parentPort as MessagePort, new TableWriter(new Connection(workerData as string, 'write')));
