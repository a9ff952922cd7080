import { type Duration, parseDuration } from '../../model/duration.js';
import { messageOf } from '../../model/errors.js';
import type { JsonObject } from '../../model/json.js';
import type { JsonSchema } from '../../model/task-spec.js';
import type { MapSummary } from '../../model/waits.js';
import { FinalError } from '../../plugin/final-error.js';
import type { AskOptions, CallOptions, MapOptions, MapOutcome, MapResult } from '../../plugin/workflow.js';
import type { CallEngine, WaitRequest } from '../contract.js';
import type { Rules } from '../protocol.js';
import { encodeJson } from './encode.js';
import type { Mask } from './mask.js';
import { parseInput } from './parse-input.js';
import type { WaitKind } from './stored-waits.js';

const SLICE_ITEMS = 500;
const SLICE_LENGTH = 1024 * 1024;

/** The attempt, as the workflow methods need it. */
export interface WorkflowHost {
  readonly call: CallEngine;
  readonly rules: Rules;
  readonly mask: Mask;
  startWait<Value>(method: string, name: string, kind: WaitKind<Value>): Promise<Value>;
}

export function call(
  host: WorkflowHost,
  name: string,
  task: string,
  input: unknown = {},
  options: CallOptions = {},
): Promise<unknown> {
  const request = (): WaitRequest => {
    checkOptions('call', options, ['priority', 'timeout', 'labels']);
    const { priority, timeout, labels } = options;
    if (priority !== undefined && !Number.isSafeInteger(priority))
      throw misuse('call', 'takes a whole number as priority');
    const timeoutMs = timeout === undefined ? undefined : durationMs('call', timeout);
    const text = encodeInput(host, input, `The input of call("${name}")`);
    return { kind: 'call', task: taskName('call', task), input: JSON.parse(text), priority, timeoutMs, labels };
  };
  return host.startWait('call', name, { request, read: (result) => result });
}

export function wait(host: WorkflowHost, name: string, until: Duration | Date): Promise<void> {
  const request = (): WaitRequest => {
    if (!(until instanceof Date)) return { kind: 'time', ms: durationMs('wait', until) };
    if (Number.isNaN(until.getTime())) throw misuse('wait', 'was given an invalid Date');
    return { kind: 'time', until: until.getTime() };
  };
  return host.startWait('wait', name, { request, read: () => {} });
}

export function ask(host: WorkflowHost, name: string, options: AskOptions): Promise<unknown> {
  const request = async (): Promise<WaitRequest> => {
    checkOptions('ask', options, ['question', 'schema', 'timeout', 'approver']);
    const { question, timeout, approver } = options;
    if (typeof question !== 'string' || question.trim() === '') throw misuse('ask', 'needs a question, as text');
    if (approver !== undefined && typeof approver !== 'boolean') throw misuse('ask', 'takes true or false as approver');
    const timeoutMs = timeout === undefined ? undefined : durationMs('ask', timeout);
    const schema = options.schema === undefined ? undefined : await describeAnswer(options.schema);
    return { kind: 'ask', question: host.mask(question).toWellFormed(), schema, timeoutMs, approver };
  };
  return host.startWait('ask', name, { request, read: (answer) => parseInput(options.schema, answer, 'answer') });
}

async function describeAnswer(schema: unknown): Promise<JsonSchema> {
  // Loaded only here, since most threads never describe a schema.
  const { toAnswerSchema } = await import('../../schema/convert/to-json-schema.js');
  return toAnswerSchema(schema).catch((error: unknown) => {
    throw new FinalError(`ctx.ask: ${messageOf(error)}`);
  });
}

export function map(
  host: WorkflowHost,
  name: string,
  task: string,
  inputs: Iterable<unknown> | AsyncIterable<unknown>,
  options: MapOptions = {},
): Promise<MapResult> {
  const request = async (): Promise<WaitRequest> => {
    checkOptions('map', options, ['maxFailures']);
    const { maxFailures } = options;
    if (maxFailures !== undefined && !(Number.isSafeInteger(maxFailures) && maxFailures >= 0)) {
      throw misuse('map', 'takes a whole number from 0 up as maxFailures');
    }
    if (typeof inputs !== 'object' || !(Symbol.iterator in Object(inputs) || Symbol.asyncIterator in Object(inputs))) {
      throw misuse('map', 'takes its inputs as an array, or as another iterable or async iterable');
    }
    await addItems(host, name, inputs, { task: taskName('map', task), maxFailures });
    return { kind: 'map' };
  };
  const read = (value: unknown): MapResult => {
    const { batchId, counts } = value as MapSummary;
    return { batchId, counts, outcomes: { [Symbol.asyncIterator]: () => outcomesOf(host, batchId) } };
  };
  return host.startWait('map', name, { request, read });
}

/** Holds one slice at a time, so the inputs may be a cursor over any number of rows. */
async function addItems(
  host: WorkflowHost,
  name: string,
  inputs: Iterable<unknown> | AsyncIterable<unknown>,
  batch: { readonly task: string; readonly maxFailures?: number },
): Promise<void> {
  let slice: JsonObject[] = [];
  let length = 0;
  let offset = 0;
  let index = -1;
  for await (const input of inputs) {
    if (++index < offset) continue;
    const text = encodeInput(host, input, `Input ${index} of map("${name}")`);
    length += text.length;
    if (slice.push(JSON.parse(text)) < SLICE_ITEMS && length < SLICE_LENGTH) continue;
    const { next, done } = await host.call('addItems', name, { ...batch, offset, inputs: slice, last: false });
    if (done) return;
    [slice, length, offset] = [[], 0, next];
  }
  await host.call('addItems', name, { ...batch, offset, inputs: slice, last: true });
}

async function* outcomesOf(host: WorkflowHost, batchId: string): AsyncGenerator<MapOutcome> {
  for (let from = 0; ; ) {
    const page = await host.call('mapOutcomes', batchId, from);
    if (page.length === 0) return;
    for (const { index, runId, state, input, result, error } of page) {
      from = index + 1;
      yield { index, runId, state, input: JSON.parse(input), result: result && JSON.parse(result), error };
    }
  }
}

/** `sleep` rejects when the run is stopped. */
export async function throttle(host: WorkflowHost, sleep: (ms: number) => Promise<void>, units = 1): Promise<void> {
  if (!Number.isSafeInteger(units) || units < 0)
    throw misuse('throttle', `takes a whole number from 0 up, not ${units}`);
  if (units === 0) return;
  for (let delayMs = await host.call('throttle', units); delayMs > 0; delayMs = await host.call('throttle', units)) {
    await sleep(delayMs);
  }
}

function encodeInput(host: WorkflowHost, input: unknown, what: string): string {
  const text = encodeJson(input, 'input', host.rules.limits);
  if (!text?.startsWith('{')) throw new FinalError(`${what} must be an object`);
  return text;
}

function taskName(method: string, task: unknown): string {
  if (typeof task === 'string' && task !== '') return task;
  throw misuse(method, "takes a name for the wait, and then the name of the child's task");
}

function durationMs(method: string, duration: Duration): number {
  try {
    return Math.ceil(parseDuration(duration));
  } catch (error) {
    throw new FinalError(`ctx.${method}: ${messageOf(error)}`);
  }
}

/** A misspelt `approver` or `maxFailures` must not pass for none. */
function checkOptions(method: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null)
    throw misuse(method, `takes its options as { ${known.join(', ')} }`);
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw misuse(method, `has no option "${unknown}": it takes ${known.join(', ')}`);
}

function misuse(method: string, problem: string): Error {
  return new FinalError(`ctx.${method} ${problem}`);
}
