import { pipeline } from 'node:stream/promises';
import { defineTask, FinalError, type TaskContext, file as uploadedFile, z } from 'taskwarden';
import { openTable, type TableSource } from 'taskwarden/table';
import { resolveInData } from './_data-folder.js';
import { DecimalSum } from './_decimal-sum.js';

/** The service's default limit on a result. */
const RESULT_BYTES = 1024 * 1024;

interface Group {
  readonly key: string;
  readonly count: number;
  readonly sum?: number;
}

export default defineTask({
  description: 'Count the rows of a CSV or .xlsx file by one column, and add up another',
  input: z.object({
    file: z.string().min(1).optional().describe('A file in the data folder, such as orders.csv'),
    upload: uploadedFile().optional().describe('A file of your own, in its place'),
    groupBy: z.string().min(1).describe('The column whose values form the groups'),
    sum: z.string().min(1).optional().describe('A column of numbers to add up for each group'),
    top: z.int().min(1).optional().describe('Return only this many of the largest groups; report.csv has them all'),
    encoding: z
      .string()
      .min(1)
      .optional()
      .describe('The code page, such as windows-1252, if the text does not show it'),
    delimiter: z.string().min(1).optional().describe('One character, or "tab"; detected by default'),
    decimal: z.enum(['.', ',']).optional().describe('The decimal mark, where the numbers do not show it'),
    headerLine: z.int().min(1).optional().describe('The line of the column names; detected by default'),
    lastLine: z.int().min(1).optional().describe('The last line of the table'),
    totalRow: z.enum(['skip', 'keep']).optional().describe('What to do with rows that look like a total'),
    noteRow: z.enum(['skip', 'keep']).optional().describe('What to do with rows that look like a footer or a note'),
    hiddenRows: z.enum(['skip', 'keep']).optional().describe('What to do with rows that a workbook hides'),
    sheet: z.string().min(1).optional().describe("A workbook's sheet, by name or position"),
  }),
  concurrency: 2,
  whenBusy: 'queue',
  async run({ file, upload, groupBy, sum, top, ...format }, ctx) {
    const table = await openTable(await sourceOf(file, upload, ctx), {
      ...format,
      columns: sum ? [groupBy, sum] : [groupBy],
      onSkip: (message) => ctx.log.warn(message),
      onRemark: (message) => ctx.log.warn(message),
    });
    const keyColumn = table.column(groupBy);
    const sumColumn = sum ? table.column(sum) : undefined;

    const tallies = new Map<string, { count: number; total: DecimalSum }>();
    let rows = 0;
    for await (const row of table) {
      ctx.signal.throwIfAborted();
      const key = row.cells[keyColumn] ?? '';
      const tally = tallies.get(key) ?? { count: 0, total: new DecimalSum() };
      tallies.set(key, tally);
      tally.count++;
      if (sumColumn !== undefined) tally.total.add(table.number(row, sumColumn) ?? 0);
      if (rows++ % 1000 === 0) ctx.progress(table.bytesRead, table.bytes, `line ${row.line}`);
    }
    ctx.progress(table.bytes, table.bytes, `${rows} rows in ${tallies.size} groups`);

    const twins = findTwins(tallies.keys());
    if (twins) ctx.log.warn(`Values that look alike, such as ${twins}, are separate groups`);
    const shortened = [...tallies.keys()].find((key) => /^\d[.,]\d+E\+\d\d$/.test(key));
    if (shortened) ctx.log.warn(`A spreadsheet has dropped the digits of ${shortened}, so groups may have merged`);
    const groups = [...tallies]
      .sort(([, a], [, b]) => b.count - a.count)
      .map(([key, { count, total }]): Group => (sum ? { key, count, sum: total.value } : { key, count }));
    if (top === undefined) checkSize(rows, groups);
    await pipeline(reportLines(groupBy, sum, groups), ctx.files.write('report.csv'));
    return { rows, groups: groups.slice(0, top) };
  },
});

async function sourceOf(
  file: string | undefined,
  upload: string | undefined,
  { files }: TaskContext,
): Promise<string | TableSource> {
  if (file !== undefined && upload === undefined) return resolveInData(file);
  if (file !== undefined || upload === undefined) throw new FinalError('Give either file or upload');
  return { size: (await files.stat(upload)).size, read: () => files.read(upload) };
}

function* reportLines(groupBy: string, sum: string | undefined, groups: readonly Group[]): Generator<string> {
  // The apostrophe keeps a spreadsheet from running a value as a formula, whichever delimiter it splits on.
  const cell = (text: string): string =>
    `"${text.replace(/(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'").replaceAll('"', '""')}"`;
  // Without the byte-order mark Excel reads a file in the local code page.
  yield `\ufeff${[groupBy, 'count', ...(sum ? [sum] : [])].map(cell).join(',')}\n`;
  for (const group of groups) yield `${cell(group.key)},${group.count}${sum ? `,${group.sum}` : ''}\n`;
}

function findTwins(keys: Iterable<string>): string | undefined {
  const seen = new Map<string, string>();
  for (const key of keys) {
    const look = key.normalize('NFKC').trim().toLowerCase().replace(/\.$/, '');
    const twin = seen.get(look);
    if (twin !== undefined) return `${JSON.stringify(twin)} and ${JSON.stringify(key)}`;
    seen.set(look, key);
  }
  return undefined;
}

function checkSize(rows: number, groups: readonly Group[]): void {
  let bytes = JSON.stringify({ rows, groups: [] }).length;
  const fitting = groups.findIndex((group) => {
    bytes += Buffer.byteLength(JSON.stringify(group)) + 1;
    return bytes > RESULT_BYTES;
  });
  if (fitting < 0) return;
  throw new FinalError(`${groups.length} groups do not fit in a result of 1 MiB: set top to ${fitting} or less`);
}
