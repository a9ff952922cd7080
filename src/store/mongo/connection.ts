import { type Db, MongoClient, type MongoClientOptions } from 'mongodb';
import { cannotOpen } from '../failures.js';
import { bounded } from './deadline.js';

const OPTIONS: MongoClientOptions = {
  readPreference: 'primary',
  // The collections hold only what a majority has committed to the journal, so their latest state is safe to read.
  readConcern: { level: 'local' },
  writeConcern: { w: 'majority', journal: true },
  // The store's writes are idempotent or compare-and-set, and gain nothing from the server's record of each one.
  retryWrites: false,
  ignoreUndefined: true,
  serverSelectionTimeoutMS: 2500,
  connectTimeoutMS: 2500,
  waitQueueTimeoutMS: 3000,
  socketTimeoutMS: 6000,
  heartbeatFrequencyMS: 2000,
};

/** Options of a URL that would contradict those above. */
const OVERRULED = /^(readPreference(Tags)?|maxStalenessSeconds|readConcernLevel|w|j|journal|wtimeout(MS)?|timeoutMS)=/i;
const URL_PARTS =
  /^(?<scheme>[a-z+]+:\/\/)(?<login>[^@/?]*@)?(?<hosts>[^@/?]+)(?:\/(?<name>[^@/?]*))?(?:\?(?<query>[^@]*))?$/;

/** A client that has not connected yet. */
export class Connection {
  readonly client: MongoClient;
  readonly db: Db;
  /** The URL without its login and options. */
  readonly description: string;

  constructor(url: string) {
    const { scheme, login = '', hosts, name = '', query = '' } = URL_PARTS.exec(url)?.groups ?? {};
    if (!hosts) throw malformed();
    const options = query.split('&').filter((option) => option !== '' && !OVERRULED.test(option));
    try {
      this.client = new MongoClient(`${scheme}${login}${hosts}/${name}?${options.join('&')}`, OPTIONS);
      this.db = this.client.db(decodeURIComponent(name) || 'taskwarden');
    } catch (error) {
      // The driver's other complaints may quote the URL.
      const aboutOption = /^options? [\w, ]+ (is|are) not supported$/.exec((error as Error).message);
      throw aboutOption ? cannotOpen('at that MongoDB URL', `${aboutOption[0]}.`) : malformed();
    }
    this.description = `${scheme}${hosts}/${this.db.databaseName}`;
  }

  async connect(): Promise<void> {
    await this.client.connect();
    // A direct connection is the one way in which the driver reads from a secondary.
    if (this.client.options.directConnection && !(await this.db.command({ hello: 1 })).isWritablePrimary) {
      throw new Error('that server is not the primary. Leave out directConnection.');
    }
  }

  /** Does not wait long on a dead link for the server to end its sessions. */
  async close(): Promise<void> {
    await bounded(this.client.close(), 1000).catch(() => {});
  }
}

function malformed(): Error {
  return cannotOpen(
    'at that MongoDB URL',
    'it is malformed. Write mongodb://USER:PASSWORD@HOST:PORT/DATABASE?OPTIONS, and percent-encode any of @ : / ? # % in a value.',
  );
}
