import { keepSecretMarks } from '../schema/zod-marks.js';

export { z } from 'zod';
export type { Duration } from '../model/duration.js';
export type { StoredFile } from '../model/files.js';
export type { PollOptions, TaskContext, TaskLogger } from './context.js';
export { file } from './file-schema.js';
export type { FileWriter, TaskFiles } from './files.js';
export { FinalError } from './final-error.js';
export { defineTask, type Task as TaskDefinition, type TaskRate, type TaskRetry, type TaskSchedule } from './task.js';
export type { AskOptions, CallOptions, MapOptions, MapOutcome, MapResult } from './workflow.js';

// A test may import its task before the test kit, which would then be too late to see the marks being made.
keepSecretMarks();
