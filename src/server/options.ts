import { availableParallelism } from 'node:os';
import type { Logger } from 'pino';
import { type Duration, MAX_TIMER_MS } from '../model/duration.js';
import { DEFAULT_LIMITS, type Limits } from '../model/limits.js';
import { isMongoUrl } from '../store/open.js';
import { debuggerAddress, filled, folders, hostname, panelUrl, secretKeys, span, whole } from './option-checks.js';

/** Each option is the `taskwarden serve` flag of the same name, and has its default. */
export interface ServerOptions {
  /** The plugin folder, or several. */
  readonly plugins?: string | readonly string[];
  /** A SQLite file, or a MongoDB connection string. */
  readonly store?: string;
  readonly host?: string;
  /** 0 takes any free port. */
  readonly grpcPort?: number;
  /** 0 takes any free port. */
  readonly httpPort?: number;
  /** Where people reach the panel, if that is through a proxy. Its path is served as a prefix. */
  readonly publicUrl?: string;
  readonly threads?: number;
  readonly lease?: Duration;
  readonly shutdownGrace?: Duration;
  readonly loadTimeout?: Duration;
  readonly batchIdle?: Duration;
  /** Lets a debugger attach to tasks: `true` for 127.0.0.1:9229, a port, or `host:port`. */
  readonly inspect?: boolean | number | string;
  readonly retention?: Duration;
  readonly auditRetention?: Duration;
  /** The key of the audit trail's hash chain itself, not a path. */
  readonly auditKey?: string;
  /** Records a change of the audit key. Without it, a missing or different key stops the start. */
  readonly changeAuditKey?: boolean;
  /** The keys that encrypt secret fields, not a path. The first encrypts, and any of them decrypts. */
  readonly secretKeys?: readonly string[];
  /** Starts even though the stored secret fields cannot be decrypted, and gives them up. */
  readonly discardSecretKey?: boolean;
  /** The path of the file that lists where notifications go. */
  readonly notify?: string;
  /** The path of the auth file. */
  readonly auth?: string;
  readonly allowUnauthenticated?: boolean;
  readonly allowedHosts?: readonly string[];
  /** The three are paths of PEM files. */
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsClientCa?: string;
  /** In bytes. */
  readonly maxRequest?: number;
  /** In bytes. */
  readonly maxPayload?: number;
  readonly maxNesting?: number;
  readonly maxBatchItems?: number;
  /** In bytes. */
  readonly maxLog?: number;
  /** In bytes. */
  readonly maxFile?: number;
  readonly maxWatchers?: number;
  /** By default the node logs to standard output, as `taskwarden serve` does. */
  readonly logger?: Logger;
  /** Gives up a start that is still opening or upgrading its store. It does nothing once the node has started. */
  readonly signal?: AbortSignal;
}

export const DEFAULTS = {
  plugins: './plugins',
  store: './.taskwarden/taskwarden.db',
  host: '127.0.0.1',
  grpcPort: 50051,
  httpPort: 8080,
  threads: Math.max(16, availableParallelism()),
  lease: '30s',
  shutdownGrace: '25s',
  loadTimeout: '5s',
  batchIdle: '10m',
  retention: '30d',
  maxRequest: DEFAULT_LIMITS.requestBytes,
  maxPayload: DEFAULT_LIMITS.payloadBytes,
  maxNesting: DEFAULT_LIMITS.nesting,
  maxBatchItems: DEFAULT_LIMITS.batchItems,
  maxLog: DEFAULT_LIMITS.logBytes,
  maxFile: DEFAULT_LIMITS.fileBytes,
  maxWatchers: DEFAULT_LIMITS.watchers,
} as const satisfies ServerOptions;

const OTHERS: Record<Exclude<keyof ServerOptions, keyof typeof DEFAULTS>, true> = {
  publicUrl: true,
  inspect: true,
  auditRetention: true,
  auditKey: true,
  changeAuditKey: true,
  secretKeys: true,
  discardSecretKey: true,
  signal: true,
  notify: true,
  auth: true,
  allowUnauthenticated: true,
  allowedHosts: true,
  tlsCert: true,
  tlsKey: true,
  tlsClientCa: true,
  logger: true,
};

/** Options with defaults applied, checked, and in the units that the layers take. */
export interface Settings {
  readonly plugins: readonly string[];
  readonly store: string;
  readonly host: string;
  readonly grpcPort: number;
  readonly httpPort: number;
  /** It ends with a slash. */
  readonly publicUrl: string | undefined;
  readonly threads: number;
  readonly leaseMs: number;
  readonly shutdownGraceMs: number;
  readonly loadTimeoutMs: number;
  readonly batchIdleMs: number;
  readonly inspect: { readonly host: string; readonly port: number } | undefined;
  readonly retentionMs: number;
  readonly auditRetentionMs: number | undefined;
  readonly auditKey: string | undefined;
  readonly changeAuditKey: boolean;
  readonly secretKeys: readonly string[] | undefined;
  readonly discardSecretKey: boolean;
  readonly allowedHosts: readonly string[];
  readonly limits: Limits;
}

const INT32_MAX = 2 ** 31 - 1;
const MAX_BYTES = 256 * 1024 * 1024;
/** A run can hold four payloads, and must fit one 16 MiB document. */
const MAX_MONGO_PAYLOAD = 3 * 1024 * 1024;
/** Encoders recurse, so much deeper values would overflow the stack. */
const MAX_NESTING = 256;

/** Throws an Error that names the flag of a bad option. */
export function resolveSettings(options: ServerOptions): Settings {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  // A misspelt `auth` would start a node with no access control.
  const [unknown] = given.find(([name]) => !Object.hasOwn(DEFAULTS, name) && !Object.hasOwn(OTHERS, name)) ?? [];
  if (unknown !== undefined) throw new RangeError(`${unknown} is not an option of the server`);
  const all = { ...DEFAULTS, ...(Object.fromEntries(given) as ServerOptions) };
  const publicUrl = all.publicUrl === undefined ? undefined : panelUrl(all.publicUrl);
  return {
    publicUrl: publicUrl?.href,
    plugins: folders([all.plugins].flat()),
    store: filled('--store', all.store),
    host: filled('--host', all.host),
    grpcPort: whole('--grpc-port', all.grpcPort, 0, 65_535),
    httpPort: whole('--http-port', all.httpPort, 0, 65_535),
    threads: whole('--threads', all.threads, 1, 10_000),
    leaseMs: span('--lease', all.lease, 100, MAX_TIMER_MS),
    shutdownGraceMs: span('--shutdown-grace', all.shutdownGrace, 0, MAX_TIMER_MS),
    loadTimeoutMs: span('--load-timeout', all.loadTimeout, 1, MAX_TIMER_MS),
    batchIdleMs: span('--batch-idle', all.batchIdle, 1),
    inspect: all.inspect === undefined || all.inspect === false ? undefined : debuggerAddress(all.inspect),
    retentionMs: span('--retention', all.retention, 1),
    auditRetentionMs: all.auditRetention === undefined ? undefined : span('--audit-retention', all.auditRetention, 1),
    auditKey: all.auditKey === undefined ? undefined : filled('the audit key', all.auditKey),
    changeAuditKey: all.changeAuditKey === true,
    secretKeys: all.secretKeys && secretKeys(all.secretKeys),
    discardSecretKey: all.discardSecretKey === true,
    allowedHosts: [...(all.allowedHosts ?? []).map(hostname), ...(publicUrl ? [publicUrl.hostname] : [])],
    limits: {
      requestBytes: whole('--max-request', all.maxRequest, 1, MAX_BYTES),
      payloadBytes: whole('--max-payload', all.maxPayload, 1, isMongoUrl(all.store) ? MAX_MONGO_PAYLOAD : MAX_BYTES),
      nesting: whole('--max-nesting', all.maxNesting, 1, MAX_NESTING),
      batchItems: whole('--max-batch-items', all.maxBatchItems, 1, INT32_MAX),
      logBytes: whole('--max-log', all.maxLog, 0, INT32_MAX),
      fileBytes: whole('--max-file', all.maxFile, 1, Number.MAX_SAFE_INTEGER),
      watchers: whole('--max-watchers', all.maxWatchers, 1, INT32_MAX),
    },
  };
}
