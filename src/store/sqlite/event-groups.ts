import type { AuditEvent } from '../../model/audit.js';
import type { Connection, Value } from './connection.js';
import { matching, mergePrefixes, type PrefixIndex, type Search } from './index-prefixes.js';

/** The sequences of a group are less than this far apart. It is part of the stored format. */
const SPAN = 512;
/** A busy flush has few kinds of event, so looking among the newest groups is quicker than hashing each event. */
const GROUPS_TRIED = 16;

const INDEX: PrefixIndex = {
  table: 'event_groups',
  key: 'last',
  name: 'groups_by_facet',
  columns: ['batch_id', 'task', 'action', 'state', 'actor'],
};

interface Group {
  readonly batchId: string | undefined;
  readonly first: AuditEvent;
  readonly sequences: number[];
}

/**
 * A group lists events of one flush that share an index prefix, so that a flush of a thousand events makes a few index
 * entries. Every event is in a group with no batch, and an event of a batch is in one of that batch's groups too.
 */
export function groupRows(events: readonly AuditEvent[]): Value[] {
  const groups: Group[] = [];
  for (const event of events) {
    join(groups, event, undefined);
    if (event.batchId !== undefined) join(groups, event, event.batchId);
  }
  const rows: Value[] = [];
  for (const { batchId, first, sequences } of groups) {
    rows.push(batchId, first.task, first.action, first.state, first.actor, sequences.at(-1), JSON.stringify(sequences));
  }
  return rows;
}

/** The first sequences that match a search. */
export function searchGroups(connection: Connection, search: Search): number[] {
  const order = search.descending ? 'DESC' : 'ASC';
  // The groups of one prefix never overlap. A group may outlast some of its events, when those are pruned.
  const sql = `SELECT value FROM event_groups INDEXED BY ${INDEX.name} CROSS JOIN json_each(sequences)
    WHERE ${matching(INDEX).join(' AND ')} AND last > ? AND last < ? AND value > ? AND value < ?
      AND (SELECT 1 FROM audit_events WHERE sequence = value)
    ORDER BY last ${order}, value ${order} LIMIT +?`;
  const filters = { ...search.filters, batch_id: search.filters.batch_id ?? [null] };
  return mergePrefixes(connection, INDEX, { ...search, filters }, (prefix, after, before) =>
    connection.all(sql, ...prefix, after, before + SPAN, after, before, search.limit),
  );
}

function join(groups: Group[], event: AuditEvent, batchId: string | undefined): void {
  for (let at = groups.length - 1; at >= 0 && at >= groups.length - GROUPS_TRIED; at--) {
    const group = groups[at] as Group;
    const { first } = group;
    if (first.action !== event.action || first.state !== event.state || group.batchId !== batchId) continue;
    if (first.task !== event.task || first.actor !== event.actor || event.sequence - first.sequence >= SPAN) continue;
    group.sequences.push(event.sequence);
    return;
  }
  groups.push({ batchId, first: event, sequences: [event.sequence] });
}
