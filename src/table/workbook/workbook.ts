import { posix } from 'node:path';
import { TableError } from '../error.js';
import type { Archive } from './archive.js';
import { type CellFormat, cellFormat } from './cell-format.js';

export interface Sheet {
  readonly name: string;
  readonly part: string;
  readonly hidden: boolean;
}

/** What the sheets of a workbook share. */
export interface Workbook {
  readonly archive: Archive;
  readonly sheets: readonly Sheet[];
  readonly strings: readonly string[];
  /** By a cell's style number. */
  readonly formats: readonly CellFormat[];
}

interface Relation {
  readonly id: string;
  readonly type: string;
  readonly part: string;
}

export async function readWorkbook(archive: Archive): Promise<Workbook> {
  const main = (await relationsOf(archive, '')).find(({ type }) => type === 'officeDocument')?.part;
  if (!main || !/workbook[^/]*\.xml$/i.test(main)) {
    throw new TableError('The file is a zip archive, but not an .xlsx workbook. Save it as .xlsx or as CSV');
  }
  const relations = await relationsOf(archive, main);
  const sheets: Sheet[] = [];
  let from1904 = false;
  await archive.parseAll(main, {
    open(name, attributes) {
      if (name === 'workbookPr') from1904 ||= isSet(attributes.date1904);
      if (name !== 'sheet') return;
      const id = Object.entries(attributes).find(([key]) => key.endsWith(':id'))?.[1];
      const part = relations.find((relation) => relation.id === id && relation.type === 'worksheet')?.part;
      if (part) sheets.push({ name: attributes.name ?? '', part, hidden: /hidden/i.test(attributes.state ?? '') });
    },
  });
  const partOf = (type: string): string | undefined =>
    relations.find((relation) => relation.type === type && archive.has(relation.part))?.part;
  const [strings, styles] = [partOf('sharedStrings'), partOf('styles')];
  return {
    archive,
    sheets,
    strings: strings ? await readStrings(archive, strings) : [],
    formats: styles ? await readFormats(archive, styles, from1904) : [],
  };
}

export function isSet(attribute: string | undefined): boolean {
  return attribute === '1' || attribute === 'true';
}

/** A workbook writes the characters that XML forbids as `_x000D_`. */
export function unescapeText(text: string): string {
  return text.replace(/_x([\da-f]{4})_/gi, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)));
}

async function relationsOf(archive: Archive, part: string): Promise<Relation[]> {
  const folder = posix.dirname(part);
  const list = posix.join(folder, '_rels', `${posix.basename(part)}.rels`);
  const relations: Relation[] = [];
  if (!archive.has(list)) return relations;
  await archive.parseAll(list, {
    open(_name, { Id: id, Type: type = '', Target: target = '' }) {
      if (id) relations.push({ id, type: posix.basename(type), part: posix.resolve('/', folder, target).slice(1) });
    },
  });
  return relations;
}

async function readStrings(archive: Archive, part: string): Promise<string[]> {
  const strings: string[] = [];
  let current = '';
  let inText = false;
  // Japanese Excel stores a word's pronunciation beside it.
  let inPronunciation = false;
  await archive.parseAll(part, {
    open(name) {
      if (name === 'si') current = '';
      inPronunciation ||= name === 'rPh';
      inText = name === 't' && !inPronunciation;
    },
    text(text) {
      if (inText) current += text;
    },
    close(name) {
      inText = false;
      if (name === 'rPh') inPronunciation = false;
      if (name === 'si') strings.push(unescapeText(current));
    },
  });
  return strings;
}

async function readFormats(archive: Archive, part: string, from1904: boolean): Promise<CellFormat[]> {
  const codes = new Map<number, string>();
  const ids: number[] = [];
  let section = '';
  await archive.parseAll(part, {
    open(name, { numFmtId = '0', formatCode = '' }) {
      if (/^(numFmts|cellXfs|cellStyleXfs|dxfs)$/.test(name)) section = name;
      if (name === 'numFmt' && section === 'numFmts') codes.set(Number(numFmtId), formatCode);
      if (name === 'xf' && section === 'cellXfs') ids.push(Number(numFmtId));
    },
  });
  return ids.map((id) => cellFormat(id, codes.get(id), from1904));
}
