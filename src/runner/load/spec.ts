import { messageOf } from '../../model/errors.js';
import { DEFAULT_LIMITS } from '../../model/limits.js';
import type { Rate, RetryPolicy, Schedule, TaskSpec } from '../../model/task-spec.js';
import { toInputSchema, toOutputSchema } from '../../schema/convert/to-json-schema.js';
import { SchemaWalker } from '../../schema/walk.js';
import { keepSecretMarks } from '../../schema/zod-marks.js';
import { encodeJson } from '../attempt/encode.js';
import { parseInput } from '../attempt/parse-input.js';
import { DefinitionError, didYouMean, isRecord, OptionReader, scheduleLabel } from './option-reader.js';

const OPTIONS = [
  ...(['name', 'description', 'input', 'run', 'concurrency', 'concurrencyKey', 'whenBusy', 'order'] as const),
  ...(['maxQueued', 'dedup', 'timeout', 'grace', 'isolation', 'memoryMb', 'retry', 'resumable'] as const),
  ...(['schedule', 'approval', 'output', 'idempotent', 'lease', 'setup', 'teardown', 'secrets', 'rate'] as const),
];
const SCHEDULE_OPTIONS = ['cron', 'timezone', 'every', 'input', 'catchUp'] as const;
const NAME = /^[A-Za-z0-9][\w.-]{0,99}$/;

type Options = OptionReader<(typeof OPTIONS)[number]>;

// Whoever reads specs imports this module before any plugin, and so before the first mark is made.
keepSecretMarks();

/** Checks a plugin's default export, and gives its options with their defaults. Throws a DefinitionError. */
export async function readSpec(exported: unknown, file: string, version: string): Promise<TaskSpec> {
  if (!isRecord(exported)) {
    throw new DefinitionError(
      'Its default export is not a task: write `export default defineTask({ run() {} })`, or start the name of a file that is no task with _',
    );
  }
  const options = new OptionReader(exported, OPTIONS);
  if (typeof options.raw('run') !== 'function') throw new DefinitionError('run must be a function');
  for (const hook of ['setup', 'teardown'] as const) {
    if (!['function', 'undefined'].includes(typeof options.raw(hook)))
      throw new DefinitionError(`${hook} must be a function`);
  }
  const { inputSchema, outputSchema } = await readSchemas(options);
  const fields = options.raw('input') === undefined ? undefined : [...new SchemaWalker(inputSchema).fields().keys()];
  const schedules = await readSchedules(options.raw('schedule'), options.raw('input'));
  return {
    name: checkName(options.text('name') ?? file.replace(/(\/index)?\.\w+$/, ''), 'a task', 'name'),
    description: options.text('description') ?? '',
    file,
    version,
    inputSchema,
    outputSchema,
    concurrency: options.count('concurrency', 1) ?? 1,
    concurrencyKey: checkField(options.text('concurrencyKey'), 'concurrencyKey', fields),
    whenBusy: options.choice('whenBusy', ['reject', 'queue']) ?? 'reject',
    order: options.choice('order', ['fifo', 'lifo']) ?? 'fifo',
    maxQueued: options.count('maxQueued', 0) ?? 100_000,
    ...readDedup(options),
    timeoutMs: options.durationMs('timeout', 1),
    graceMs: options.durationMs('grace', 0) ?? 3000,
    ...readIsolation(options),
    retry: readRetry(options),
    resumable: options.flag('resumable'),
    idempotent: options.flag('idempotent'),
    rate: readRate(options, fields),
    schedules,
    approval: options.flag('approval'),
  };
}

async function readSchemas(options: Options): Promise<Pick<TaskSpec, 'inputSchema' | 'outputSchema'>> {
  const secrets = options.texts('secrets');
  try {
    return {
      inputSchema: await toInputSchema(options.raw('input'), secrets),
      outputSchema: await toOutputSchema(options.raw('output')),
    };
  } catch (error) {
    throw new DefinitionError(messageOf(error));
  }
}

function checkName(name: string, what: string, option: string): string {
  if (NAME.test(name)) return name;
  throw new DefinitionError(
    `${JSON.stringify(name)} cannot name ${what}: set ${option} to at most 100 ASCII letters, digits, dots, dashes and underscores, starting with a letter or digit`,
  );
}

/** @param fields Undefined for a task with no schema, which takes any field. */
function checkField(
  key: string | undefined,
  option: string,
  fields: readonly string[] | undefined,
): string | undefined {
  if (key === undefined || fields === undefined || fields.includes(key)) return key;
  throw new DefinitionError(`${option} "${key}" is not a field of the input${didYouMean(key, fields)}`);
}

function readRate(options: Options, fields: readonly string[] | undefined): Rate | undefined {
  const rate = options.group('rate', ['limit', 'per', 'key', 'name']);
  if (!rate) return undefined;
  const name = rate.text('name');
  return {
    limit: rate.count('limit', 1) ?? rate.missing('limit'),
    perMs: rate.durationMs('per', 1) ?? rate.missing('per'),
    key: checkField(rate.text('key'), 'rate.key', fields),
    name: name === undefined ? undefined : checkName(name, 'a rate', 'rate.name'),
  };
}

function readDedup(options: Options): Pick<TaskSpec, 'dedup' | 'dedupQueuedOnly' | 'keepMs'> {
  const given = options.raw('dedup');
  if (given === 'active' || given === false) return { dedup: given !== false };
  if (given === 'queued') return { dedup: true, dedupQueuedOnly: true };
  const dedup = options.group('dedup', ['keep'], "'active', 'queued', false or { keep: '1h' }");
  return { dedup: true, keepMs: dedup && (dedup.durationMs('keep', 1) ?? dedup.missing('keep')) };
}

function readIsolation(options: Options): Pick<TaskSpec, 'isolation' | 'memoryMb' | 'leaseMs'> {
  const isolation = options.choice('isolation', ['thread', 'shared', 'process']);
  const memoryMb = options.count('memoryMb', 16);
  const leaseMs = options.durationMs('lease', 1);
  if (memoryMb === undefined && leaseMs === undefined) return { isolation: isolation ?? 'thread' };
  if (isolation === undefined || isolation === 'process') return { isolation: 'process', memoryMb, leaseMs };
  const option = memoryMb === undefined ? 'lease' : 'memoryMb';
  throw new DefinitionError(`${option} holds only with isolation 'process', not '${isolation}': remove one of them`);
}

function readRetry(options: Options): RetryPolicy | undefined {
  const retry = options.group('retry', ['attempts', 'backoff', 'maxBackoff']);
  if (!retry) return undefined;
  const givenMax = retry.durationMs('maxBackoff', 0);
  const backoffMs = retry.durationMs('backoff', 0) ?? Math.min(1000, givenMax ?? Infinity);
  const maxBackoffMs = givenMax ?? Math.max(3_600_000, backoffMs);
  if (maxBackoffMs < backoffMs) throw new DefinitionError('retry.maxBackoff is shorter than retry.backoff');
  return { attempts: retry.count('attempts', 1) ?? retry.missing('attempts'), backoffMs, maxBackoffMs };
}

/** Reads the `schedule` option, which is one schedule or a list. */
async function readSchedules(option: unknown, schema: unknown): Promise<Schedule[] | undefined> {
  const given: unknown[] = option === undefined ? [] : [option].flat();
  const byTiming = new Map<string, Schedule>();
  for (const [index, one] of given.entries()) {
    const label = scheduleLabel(index, given.length);
    const schedule = await readSchedule(one, label, schema);
    // The engine tells a task's schedules apart by their timing.
    const timing = 'cron' in schedule ? `${schedule.cron} ${schedule.timezone}` : String(schedule.everyMs);
    if (byTiming.has(timing)) {
      throw new DefinitionError(`${label} has the same timing as an earlier schedule: give each its own time`);
    }
    byTiming.set(timing, schedule);
  }
  return byTiming.size === 0 ? undefined : [...byTiming.values()];
}

async function readSchedule(given: unknown, label: string, schema: unknown): Promise<Schedule> {
  if (!isRecord(given)) throw new DefinitionError(`${label} must be an object with ${SCHEDULE_OPTIONS.join(', ')}`);
  const schedule = new OptionReader(given, SCHEDULE_OPTIONS, `${label}.`);
  const cron = schedule.text('cron');
  const timezone = schedule.text('timezone');
  const everyMs = schedule.durationMs('every', 1);
  const rest = {
    input: await readScheduleInput(schedule.raw('input') ?? {}, `${label}.input`, schema),
    catchUp: schedule.flag('catchUp'),
  };
  if (cron !== undefined && everyMs === undefined) return { cron, timezone: timezone ?? 'UTC', ...rest };
  if (cron !== undefined || everyMs === undefined) throw new DefinitionError(`${label} takes either cron or every`);
  if (timezone !== undefined) throw new DefinitionError(`${label}.timezone goes with cron, not with every`);
  return { everyMs, ...rest };
}

async function readScheduleInput(input: unknown, path: string, schema: unknown): Promise<string> {
  if (!isRecord(input)) throw new DefinitionError(`${path} must be an object`);
  try {
    const text = encodeJson(input, path, DEFAULT_LIMITS) ?? '{}';
    await parseInput(schema, JSON.parse(text), path);
    return text;
  } catch (error) {
    throw new DefinitionError(messageOf(error));
  }
}
