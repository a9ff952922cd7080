import type { MongoClientOptions } from 'mongodb';
import { MAX_TIMER_MS } from '../../model/duration.js';
import { cannotOpen } from '../failures.js';

const URL_PARTS =
  /^(?<scheme>[a-z+]+:\/\/)(?<login>[^@/?]*@)?(?<hosts>[^@/?]+)(?:\/(?<name>[^@/?]*))?(?:\?(?<query>[^@]*))?$/;

/** Options on which the guarantees rest, each with the value that agrees with what the store does anyway. */
const FIXED: Readonly<Record<string, string | undefined>> = {
  readpreference: 'primary',
  readpreferencetags: undefined,
  maxstalenessseconds: undefined,
  readconcernlevel: 'local',
  w: 'majority',
  j: 'true',
  journal: 'true',
};

const DEADLINE_MS = 3000;
/** The deadline is this much later than the driver's timeouts, whose errors say more than that a call was late. */
const MARGIN_MS = 500;

/** What a store URL asks for. */
export interface MongoTarget {
  /** For the driver, without the options that the store sets itself. */
  readonly url: string;
  /** Without the login and options. */
  readonly address: string;
  /** Percent-encoded, and empty if the URL names none. */
  readonly database: string;
  readonly options: MongoClientOptions;
  /** How long one call of the store may take. */
  readonly deadlineMs: number;
  /** Options of the URL that have no effect. */
  readonly ignored: readonly string[];
}

export function parseUrl(url: string): MongoTarget {
  const { scheme, login = '', hosts, name = '', query = '' } = URL_PARTS.exec(url)?.groups ?? {};
  if (!hosts) throw malformedUrl();
  const timeouts = new Map<string, number>();
  const passed: string[] = [];
  const ignored: string[] = [];
  for (const option of query.split('&').filter((text) => text !== '')) {
    const [key = '', value = ''] = option.split('=');
    const lowerKey = key.toLowerCase();
    if (/^((serverselection|connect|waitqueue|socket|w)?timeoutms|wtimeout|heartbeatfrequencyms)$/.test(lowerKey)) {
      timeouts.set(lowerKey === 'wtimeout' ? 'wtimeoutms' : lowerKey, milliseconds(key, value));
    } else if (!Object.hasOwn(FIXED, lowerKey)) passed.push(option);
    else if (FIXED[lowerKey] !== value) ignored.push(key);
  }
  return {
    url: `${scheme}${login}${hosts}/${name}?${passed.join('&')}`,
    address: `${scheme}${hosts}`,
    database: name,
    ignored,
    ...settingsFor(timeouts),
  };
}

/** For work that may rightly take any time. The driver's checks of each member still end a call on a dead link. */
export function withoutReplyTimeouts(target: MongoTarget): MongoTarget {
  return {
    ...target,
    options: { ...target.options, socketTimeoutMS: 0, writeConcern: { w: 'majority', journal: true } },
  };
}

/** The defaults give way to the URL's timeouts, and the deadline stretches so that it cuts none of them short. */
function settingsFor(timeouts: ReadonlyMap<string, number>): Pick<MongoTarget, 'options' | 'deadlineMs'> {
  const waits = [...timeouts].filter(([key]) => key !== 'heartbeatfrequencyms').map(([, ms]) => ms + MARGIN_MS);
  const deadlineMs = timeouts.get('timeoutms') ?? Math.max(DEADLINE_MS, ...waits);
  if (deadlineMs === 0) {
    throw cannotOpen('at that MongoDB URL', 'timeoutMS=0 would leave a node waiting for ever. Give it a limit.');
  }
  const longestMs = Math.max(deadlineMs, DEADLINE_MS);
  const options: MongoClientOptions = {
    readPreference: 'primary',
    // The collections hold only what a majority has committed to the journal, so their latest state is safe to read.
    readConcern: { level: 'local' },
    // Without a limit, the server would keep a connection for every write that waits for a lost majority.
    writeConcern: { w: 'majority', journal: true, wtimeoutMS: timeouts.get('wtimeoutms') ?? 2 * longestMs - MARGIN_MS },
    // The store's writes are idempotent or compare-and-set, and gain nothing from the server's record of each one.
    retryWrites: false,
    ignoreUndefined: true,
    serverSelectionTimeoutMS: timeouts.get('serverselectiontimeoutms') ?? longestMs - MARGIN_MS,
    connectTimeoutMS: timeouts.get('connecttimeoutms') ?? DEADLINE_MS - MARGIN_MS,
    waitQueueTimeoutMS: timeouts.get('waitqueuetimeoutms') ?? longestMs,
    socketTimeoutMS: timeouts.get('sockettimeoutms') ?? 2 * longestMs,
    heartbeatFrequencyMS: timeouts.get('heartbeatfrequencyms') ?? 2000,
  };
  return { options, deadlineMs };
}

function milliseconds(key: string, value: string): number {
  // Twice the deadline must still fit a timer.
  const most = Math.floor(MAX_TIMER_MS / 4);
  if (/^\d+$/.test(value) && Number(value) <= most) return Number(value);
  throw cannotOpen('at that MongoDB URL', `${key} must be a whole number of milliseconds, at most ${most}.`);
}

export function malformedUrl(): Error {
  return cannotOpen(
    'at that MongoDB URL',
    'it is malformed. Write mongodb://USER:PASSWORD@HOST:PORT/DATABASE?OPTIONS, and percent-encode any of @ : / ? # % in a value.',
  );
}
