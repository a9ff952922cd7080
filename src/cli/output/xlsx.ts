import { Zip, ZipDeflate } from 'fflate';
import { clip } from '../../model/json.js';
import type { Emit, Encoder } from './formats.js';

const MAX_ROWS = 1_048_576;
const MAX_CELL_CHARACTERS = 32_767;
const PIECE_CHARACTERS = 64 * 1024;

const XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>';
const SCHEMAS = 'http://schemas.openxmlformats.org';
const RELATIONS = `${SCHEMAS}/officeDocument/2006/relationships`;
const MAIN = `xmlns="${SCHEMAS}/spreadsheetml/2006/main"`;
const MEDIA = 'application/vnd.openxmlformats-officedocument.spreadsheetml';
const FROZEN_HEADER =
  '<sheetViews><sheetView workbookViewId="0"><pane ySplit="1" topLeftCell="A2" state="frozen"/></sheetView></sheetViews>';

/** Streams a workbook. Its first row is the header, and rows that a sheet cannot hold go on in another. */
export function xlsxEncoder(emit: Emit): Encoder<readonly unknown[]> {
  const zip = new Zip((error, bytes) => {
    if (error) throw error;
    emit(bytes);
  });
  const addPart = (name: string): ZipDeflate => {
    const part = new ZipDeflate(name);
    zip.add(part);
    return part;
  };
  const sheets: ZipDeflate[] = [];
  let header: readonly unknown[] | undefined;
  let pending = '';
  let line = 0;
  const flush = (last: boolean): void => {
    sheets.at(-1)?.push(Buffer.from(last ? `${pending}</sheetData></worksheet>` : pending), last);
    pending = '';
  };
  const addRow = (cells: readonly unknown[]): void => {
    line++;
    pending += `<row r="${line}">${cells.map((value, at) => cell(`${columnName(at)}${line}`, value)).join('')}</row>`;
    if (pending.length >= PIECE_CHARACTERS) flush(false);
  };
  return {
    add(cells) {
      if (!header || line === MAX_ROWS) {
        header ??= cells;
        flush(true);
        sheets.push(addPart(`xl/worksheets/sheet${sheets.length + 1}.xml`));
        pending = `${XML}<worksheet ${MAIN}>${FROZEN_HEADER}<sheetData>`;
        line = 0;
        addRow(header);
      }
      if (cells !== header) addRow(cells);
    },
    end() {
      flush(true);
      for (const [name, xml] of Object.entries(indexParts(sheets.length)))
        addPart(name).push(Buffer.from(XML + xml), true);
      zip.end();
    },
  };
}

/** Text is stored as text, so it is never a formula and needs no guard. */
function cell(reference: string, value: unknown): string {
  if (value === undefined) return '';
  if (typeof value === 'number') return `<c r="${reference}"><v>${value}</v></c>`;
  if (typeof value === 'boolean') return `<c r="${reference}" t="b"><v>${Number(value)}</v></c>`;
  const text = clip(typeof value === 'string' ? value : JSON.stringify(value), MAX_CELL_CHARACTERS)
    .replace(
      /(?![\t\n])[\p{Cc}\ufffe\uffff]|_(?=x[\da-f]{4}_)/giu,
      (part) => `_x${part.charCodeAt(0).toString(16).padStart(4, '0').toUpperCase()}_`,
    )
    .replace(/[<>&]/g, (part) => `&#${part.charCodeAt(0)};`);
  return `<c r="${reference}" t="inlineStr"><is><t xml:space="preserve">${text}</t></is></c>`;
}

function columnName(at: number): string {
  return (at < 26 ? '' : columnName(Math.floor(at / 26) - 1)) + String.fromCharCode(65 + (at % 26));
}

function indexParts(sheetCount: number): Record<string, string> {
  const each = (xml: (number: number) => string): string =>
    Array.from({ length: sheetCount }, (_, at) => xml(at + 1)).join('');
  const relations = (list: string): string =>
    `<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${list}</Relationships>`;
  const types = [
    '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>',
    `<Override PartName="/xl/workbook.xml" ContentType="${MEDIA}.sheet.main+xml"/>`,
    each((n) => `<Override PartName="/xl/worksheets/sheet${n}.xml" ContentType="${MEDIA}.worksheet+xml"/>`),
  ];
  const sheets = each((n) => `<sheet name="Sheet${n}" sheetId="${n}" r:id="rId${n}"/>`);
  return {
    '[Content_Types].xml': `<Types xmlns="${SCHEMAS}/package/2006/content-types">${types.join('')}</Types>`,
    '_rels/.rels': relations(`<Relationship Id="rId1" Type="${RELATIONS}/officeDocument" Target="xl/workbook.xml"/>`),
    'xl/workbook.xml': `<workbook ${MAIN} xmlns:r="${RELATIONS}"><bookViews><workbookView/></bookViews><sheets>${sheets}</sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': relations(
      each((n) => `<Relationship Id="rId${n}" Type="${RELATIONS}/worksheet" Target="worksheets/sheet${n}.xml"/>`),
    ),
  };
}
