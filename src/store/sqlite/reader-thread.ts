import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { Connection } from './connection.js';
import { TableReader } from './table-reader.js';
import { serveCalls } from './thread.js';

serveCalls(parentPort as MessagePort, new TableReader(new Connection(workerData as string, 'read')));
