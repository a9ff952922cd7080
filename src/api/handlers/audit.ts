import { ANYONE } from '../access/principal.js';
import { enumName, optionalText, pageOf, timeMs } from '../fields.js';
import { eventMessage } from '../messages/audit.js';
import { RUN_STATES } from '../messages/run.js';
import type { Handlers } from './handler.js';

export const auditHandlers: Pick<Handlers, 'listAuditEvents' | 'getCaller'> = {
  async listAuditEvents(request, { engine, permit }) {
    const filter = {
      tasks: await permit.listed(request.task),
      runId: optionalText('run_id', request.runId),
      batchId: optionalText('batch_id', request.batchId),
      state: enumName('state', request.state, RUN_STATES),
      actor: optionalText('actor', request.actor),
      action: optionalText('action', request.action),
      since: timeMs('since', request.since),
      until: timeMs('until', request.until),
      newestFirst: request.newestFirst,
    };
    const { entries, nextPageToken } = await engine.listEvents(filter, pageOf(request));
    return { events: entries.map(eventMessage), nextPageToken };
  },

  /** Needs no role: it is how callers find out that they have none. */
  async getCaller(_request, { principal }) {
    return {
      actor: principal.actor,
      authenticated: principal !== ANYONE,
      grants: principal.grants.map(({ role, tasks }) => ({ role, tasks: [...tasks] })),
    };
  },
};
