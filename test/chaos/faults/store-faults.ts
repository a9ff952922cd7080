import type { Mongo } from '../../support/mongo.js';
import { type Fault, type FaultContext, pastLeaseMs } from './fault.js';

/** 20 s of the default lease. */
const OUTAGE_SHARE_OF_LEASE = 2 / 3;
const survivable = { group: 'store', store: 'mongo', harms: 'every node on a short lease' } as const;

/** The faults that take MongoDB from all nodes at once. */
export const STORE_FAULTS: readonly Fault[] = [
  { ...survivable, name: 'step-down', inject: ({ cluster }) => (cluster.mongo as Mongo).stepDown() },
  {
    ...survivable,
    name: 'election',
    async inject({ cluster }) {
      const mongo = cluster.mongo as Mongo;
      const old = await mongo.primary();
      await old.kill();
      await mongo.primary();
      await cluster.restartMongod(old);
    },
  },
  {
    ...survivable,
    name: 'outage',
    inject: (context) => failEveryLink(context, context.cluster.leaseMs * OUTAGE_SHARE_OF_LEASE),
  },
  {
    ...survivable,
    name: 'outage-past-lease',
    harms: 'every node',
    inject: (context) => failEveryLink(context, pastLeaseMs(context)),
  },
];

function failEveryLink({ cluster, random }: FaultContext, ms: number): Promise<unknown> {
  const fault = random.pick(['cut', 'blackHole'] as const);
  return Promise.all(cluster.members.map((member) => member.failLink(fault, ms)));
}
