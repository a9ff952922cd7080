import { clip } from '../model/json.js';
import type { Message, MessageData } from './contract.js';

/** Slack refuses a block of over 3,000 characters. */
const BLOCK_CHARACTERS = 3000;

const HEADLINES: Readonly<Record<Message['type'], string>> = {
  'run.succeeded': 'succeeded',
  'run.failed': 'failed',
  'run.timed_out': 'timed out',
  'run.cancelled': 'was cancelled',
  'run.interrupted': 'was interrupted',
  'run.awaiting_approval': 'needs approval',
  'run.asking': 'has a question',
  'batch.finished': 'finished a batch',
  'schedule.skipped': 'skipped a scheduled run',
  'notify.test': 'sent this test message',
};

/** The page of the panel that shows what a message is about. */
function linkOf({ runId, batchId, task }: MessageData, panelUrl: string): string {
  const [section, id] = runId ? ['runs', runId] : batchId ? ['batches', batchId] : ['tasks', task];
  return id === undefined ? panelUrl : `${panelUrl}#/${section}/${encodeURIComponent(id)}`;
}

export function webhookBody({ type, at, data }: Message, panelUrl: string): object {
  return { type, timestamp: new Date(at).toISOString(), data: { ...data, url: linkOf(data, panelUrl) } };
}

/** Whatever a user or a task wrote goes in a plain-text block, where Slack finds no link, mention or emphasis. */
export function slackBody({ type, data }: Message, panelUrl: string): object {
  const { task = 'Taskwarden', runId, batchId, detail, actor, reason, labels = {}, counts, state } = data;
  const headline = `${task} ${HEADLINES[type]}`;
  const outcomes = Object.entries(counts ?? {}).filter(([name, count]) => name !== 'total' && count > 0);
  const tally = outcomes.map(([name, count]) => `${count} ${name === 'timedOut' ? 'timed out' : name}`);
  const paragraphs = [
    headline,
    counts && [`The batch ended as ${state?.replaceAll('_', ' ')}, with ${counts.total} items`, ...tally].join(', '),
    detail,
    actor && `Started by ${actor}${reason ? `: ${reason}` : ''}`,
    Object.entries(labels)
      .map(([key, value]) => `${key}=${value}`)
      .join(', '),
  ];
  const title = runId ? `Run ${runId}` : batchId ? `Batch ${batchId}` : 'Open the panel';
  const link = `<${escaped(linkOf(data, panelUrl).replaceAll('|', '%7C'))}|${title}>`;
  return {
    // A push notification shows this in place of the blocks.
    text: escaped(headline),
    mrkdwn: false,
    unfurl_links: false,
    blocks: [
      ...paragraphs.flatMap((paragraph) => (paragraph?.trim() ? [plainSection(paragraph)] : [])),
      { type: 'section', text: { type: 'mrkdwn', text: link, verbatim: true } },
    ],
  };
}

/** Slack turns the three entities back into characters in any text, and a copy of the message may be read as markup. */
function plainSection(text: string): object {
  const fitting = clip(escaped(text), BLOCK_CHARACTERS).replace(/&\w*…$/, '…');
  return { type: 'section', text: { type: 'plain_text', text: fitting, emoji: false } };
}

function escaped(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}
