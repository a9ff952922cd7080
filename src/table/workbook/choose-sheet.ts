import { choose, excerpt, quote, TableError } from '../error.js';
import { type ByteSource, filledCells, type Grid, type GridRow, SAMPLED_ROWS } from '../grid.js';
import {
  type Candidate,
  confirmHeader,
  headerCandidates,
  likeliestFirst,
  noHeaderAt,
  SEARCHED_ROWS,
  secrecyOf,
} from '../header.js';
import { matchName } from '../names.js';
import type { GridOptions } from '../options.js';
import { Archive } from './archive.js';
import { readMerges, sheetRows } from './sheet-rows.js';
import { readWorkbook, type Sheet, type Workbook } from './workbook.js';

interface Found {
  readonly sheet: Sheet;
  readonly head: readonly GridRow[];
  readonly best: Candidate;
}

/** Opens the sheet that was asked for, or else the only one that can hold the table. */
export async function chooseSheet(
  source: ByteSource,
  options: GridOptions,
  onProgress?: (share: number) => void,
): Promise<Grid> {
  const workbook = await readWorkbook(await Archive.open(source, options.maxUnpacked));
  const sheets =
    options.sheet === undefined ? workbook.sheets.filter(({ hidden }) => !hidden) : [named(workbook, options.sheet)];
  const found: Found[] = [];
  for (const sheet of sheets) {
    const head = await headOf(workbook, sheet, options.headerLine ?? 1);
    const [best] = headerCandidates(head.slice(0, SEARCHED_ROWS), options).sort(likeliestFirst);
    if (best) found.push({ sheet, head, best });
  }
  const { sheet, head, best } = onlyLikely(found, options);
  confirmHeader(best, options);
  const { header, preamble } = best;
  const merges = new Map([...(await readMerges(workbook, sheet))].filter(([line]) => line > header.line));
  return {
    format: 'xlsx',
    sheet: sheet.name,
    header,
    preamble,
    sample: head.filter((row) => row.line > header.line && filledCells(row).length > 0),
    async *rows() {
      for await (const row of sheetRows(workbook, sheet, merges, onProgress)) {
        if (row.line > header.line) yield row;
      }
    },
  };
}

function onlyLikely(found: readonly Found[], options: GridOptions): Found {
  const withNames = found.filter(({ best }) => best.known > 0);
  const withTables = found.filter(({ best }) => best.tabular && best.below.length > 0);
  const likely = [withNames, withTables, found].find((sheets) => sheets.length > 0) ?? [];
  const [chosen] = likely;
  if (!chosen)
    throw options.headerLine === undefined ? new TableError('The workbook is empty') : noHeaderAt(options.headerLine);
  if (likely.length > 1) {
    const choices = likely.map(({ sheet, best }) => ({
      value: sheet.name,
      meaning: `for the columns ${excerpt(filledCells(best.header).join(', '), secrecyOf(best, options))}`,
    }));
    throw new TableError(
      `The workbook has ${likely.length} sheets that could hold the table`,
      choose('sheet', choices),
    );
  }
  const others = found.filter((other) => other !== chosen).map(({ sheet }) => quote(sheet.name));
  if (others.length > 0) options.onRemark?.(`Sheet ${quote(chosen.sheet.name)} is read, and not ${others.join(', ')}`);
  return chosen;
}

function named({ sheets }: Workbook, wanted: string | number): Sheet {
  const names = sheets.map(({ name }) => name);
  const [at = Number(wanted) - 1] = typeof wanted === 'string' ? matchName(wanted, names) : [];
  const sheet = sheets[at];
  if (sheet) return sheet;
  const remedy = { option: 'sheet', value: `one of ${names.map(quote).join(', ')}` } as const;
  throw new TableError(`The workbook has no sheet ${quote(String(wanted))}`, remedy);
}

async function headOf(workbook: Workbook, sheet: Sheet, firstLine: number): Promise<GridRow[]> {
  const head: GridRow[] = [];
  for await (const row of sheetRows(workbook, sheet)) {
    if (row.line >= firstLine && head.push(row) === SAMPLED_ROWS) break;
  }
  return head;
}
