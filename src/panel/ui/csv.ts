import type { JsonValue } from '@bufbuild/protobuf';

/** Tells a spreadsheet that the file is UTF-8. */
export const CSV_START = '\ufeff';

/** One line of CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front. */
export function csvLine(values: readonly (JsonValue | undefined)[]): string {
  const cells = values.map((value) => {
    if (typeof value === 'number' || typeof value === 'boolean') return String(value);
    const text = typeof value === 'string' ? value : value === undefined || value === null ? '' : JSON.stringify(value);
    // Some spreadsheets split on a semicolon, a tab or a line break even inside quotes.
    const inert = text.replace(/(^|[;\t\r\n])(?=[\s"]*[=+\-@])/g, "$1'");
    return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
  });
  return `${cells.join(',')}\r\n`;
}
