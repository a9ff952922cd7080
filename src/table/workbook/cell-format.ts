import { format, getFormatDateInfo, isDateFormat, isValidFormat } from 'numfmt';

/** A workbook stores dates, times and padded ids as numbers. Only a cell's format tells what the number means. */
export type CellFormat = (value: number) => { readonly text: string; readonly stored?: number };

const DAY_MS = 86_400_000;
const within = (id: number, ...ranges: [number, number][]): boolean => ranges.some(([a, b]) => id >= a && id <= b);

/** A spreadsheet keeps 15 digits. What a sum leaves beyond them is noise, and an id that is longer has lost its end. */
export const plainNumber: CellFormat = (value) => {
  const stored = Number(value.toPrecision(15));
  return { text: Math.abs(value) >= 1e15 ? stored.toExponential(14).toUpperCase() : String(stored), stored };
};

/** @param code Absent for the formats that are built in, and known by their id. */
export function cellFormat(id: number, code: string | undefined, from1904: boolean): CellFormat {
  if (code === undefined) {
    if (within(id, [18, 21], [32, 33], [45, 47])) return timeOfDay;
    return within(id, [14, 22], [27, 36], [50, 58]) ? date(from1904, id === 22) : plainNumber;
  }
  if (!isValidFormat(code)) return plainNumber;
  if (isDateFormat(code)) {
    const { year, month, day, hours } = getFormatDateInfo(code);
    return year || month || day ? date(from1904, hours) : timeOfDay;
  }
  // Such as 00000 or 000-0000, which give an id its leading zeros.
  if (!/^[^.,#?%;E]*0[^.,#?%;E]*0[^.,#?%;E]*$/.test(code.replace(/"[^"]*"/g, ''))) return plainNumber;
  return (value) =>
    Number.isInteger(value) && value < 1e15 ? { text: format(code, value), stored: value } : plainNumber(value);
}

function date(from1904: boolean, showsTime: boolean): CellFormat {
  return (value) => {
    if (value < 0 || value > 2_950_000) return plainNumber(value);
    // Excel counts a 29 February 1900, which never was.
    const epoch = from1904 ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, value < 61 ? 31 : 30);
    const text = new Date(epoch + Math.round(value * DAY_MS)).toISOString().replace(/(\.000)?Z$/, '');
    return { text: showsTime ? text : text.replace('T00:00:00', '') };
  };
}

const timeOfDay: CellFormat = (value) => (value < 0 ? plainNumber(value) : { text: format('[hh]:mm:ss', value) });
