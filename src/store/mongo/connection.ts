import { type Db, MongoClient, type ServerDescription } from 'mongodb';
import { messageOf, ServiceError } from '../../model/errors.js';
import { cannotOpen, unavailable } from '../failures.js';
import { type Collections, collectionsOf } from './schema.js';
import { type MongoTarget, malformedUrl } from './url.js';

const CLOSE_MS = 1000;

/** A client, and the deadline on each call that goes through it. */
export class Connection {
  readonly db: Db;
  readonly collections: Collections;
  /** The URL without its login and options. */
  readonly description: string;
  readonly #client: MongoClient;
  #members: readonly ServerDescription[] = [];

  constructor(readonly target: MongoTarget) {
    try {
      this.#client = new MongoClient(target.url, target.options);
      this.db = this.#client.db(decodeURIComponent(target.database) || 'taskwarden');
    } catch (error) {
      // The driver's other complaints may quote the URL.
      const aboutOption = /^options? [\w, ]+ (is|are) not supported$/.exec(messageOf(error));
      throw aboutOption ? cannotOpen('at that MongoDB URL', `${aboutOption[0]}.`) : malformedUrl();
    }
    this.collections = collectionsOf(this.db);
    this.description = `${target.address}/${this.db.databaseName}`;
    this.#client.on('topologyDescriptionChanged', ({ newDescription }) => {
      this.#members = [...newDescription.servers.values()];
    });
  }

  /** The arbiters of the replica set, as its primary lists them. */
  get arbiters(): readonly string[] {
    return this.#members.find(({ type }) => type === 'RSPrimary')?.arbiters ?? [];
  }

  async connect(): Promise<void> {
    await this.#client.connect();
    // A direct connection is the one way in which the driver reads from a secondary.
    if (this.#client.options.directConnection && !(await this.db.command({ hello: 1 })).isWritablePrimary) {
      throw new Error('that server is not the primary. Leave out directConnection.');
    }
  }

  /**
   * Rejects as `unavailable` if the work fails or is late. Late work is left to go on, since a large copy that started
   * afresh at every deadline might never end; the driver's own timeouts end it if the link is dead.
   */
  bounded<T>(work: Promise<T>, deadlineMs = this.target.deadlineMs): Promise<T> {
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => reject(unavailable(this.explain(error)));
      // Replies that arrived while this process was busy or frozen are read before the deadline is held against them.
      const timer = setTimeout(
        () => setImmediate(fail, `MongoDB did not answer within ${deadlineMs / 1000} s`),
        deadlineMs,
      );
      work.then(resolve, fail).finally(() => clearTimeout(timer));
    });
  }

  /** An arbiter keeps a primary in office that no majority can follow, so MongoDB looks healthy while writes hang. */
  explain(error: unknown): unknown {
    const primary = this.#members.find(({ type }) => type === 'RSPrimary');
    if (error instanceof ServiceError || !primary?.arbiters.length) return error;
    const holders = [...primary.hosts, ...primary.passives];
    const lost = holders.filter((host) => !this.#members.some((each) => each.address === host && each.isDataBearing));
    const majority = Math.floor((holders.length + primary.arbiters.length) / 2) + 1;
    if (holders.length - lost.length >= Math.min(majority, holders.length)) return error;
    return new Error(
      `no majority can confirm a write, because the replica set has lost ${lost.join(' and ')} and its arbiter holds ` +
        'no data. Bring that member back, or replace the arbiter with a member that holds data',
    );
  }

  /** Does not wait long on a dead link for the server to end its sessions. */
  async close(): Promise<void> {
    await this.bounded(this.#client.close(), CLOSE_MS).catch(() => {});
  }
}
