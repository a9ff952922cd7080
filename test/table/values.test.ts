import { describe, expect, test } from 'vitest';
import { decodeUnicode } from '../../src/table/decode.js';
import type { InputOptions } from '../../src/table/inputs/input-rows.js';
import { read } from './read.js';

/** A file with these values in one field's column. */
const column = (field: string, texts: string[]) => `sku;${field}\n${texts.map((text) => `a;${text}\n`).join('')}`;

test.each<[string, string[], unknown[], InputOptions?]>([
  ['price', ['$1,200.50', '-$3', '($4)', '$ 5'], [1200.5, -3, -4, 5]],
  ['price', ['1.200,50 €', '3€'], [1200.5, 3]],
  ['price', ['CHF 7', '1.5E+03'], [7, 1500]],
  ['rush', ['Y', 'n', 't', 'F', 'VRAI', 'Falsch'], [true, false, true, false, true, false]],
  ['grade', ['Prime'], ['prime']],
  ['remark', ['="0042"', '"=""0043"""', "'0044", "'tis", '12E3'], ['0042', '0043', '0044', "'tis", '12E3']],
  ['remark', [' e\u0301 '], ['é']],
  ['remark', [' e\u0301 ', 'x'], [' e\u0301 ', 'x'], { exactText: true }],
  ['due', ['2/3/2030', '1/31/2030'], ['2030-02-03', '2030-01-31']],
  ['due', ['2/3/2030', '31-1-2030'], ['2030-03-02', '2030-01-31']],
  ['due', ['2/3/2030'], ['2030-03-02'], { dateOrder: 'dmy' }],
  ['due', ['02.03.2030', '2030/3/2', '2030年3月2日', '20300302', '2030-03-02 00:00:00'], Array(5).fill('2030-03-02')],
  [
    'due',
    ['2 Mar 2030', 'March 2nd, 2030', '2. März 2030', '2 de marzo de 2030', '2-Mar-30'],
    Array(5).fill('2030-03-02'),
  ],
  [
    'sentAt',
    ['2030-01-31T00:30:00.25+05:30', '31.01.2030 9:05 PM UTC'],
    ['2030-01-30T19:00:00.25Z', '2030-01-31T21:05:00Z'],
  ],
  [
    'sentAt',
    ['2030-01-31 09:00', '2030-07-31 09:00'],
    ['2030-01-31T08:00:00Z', '2030-07-31T07:00:00Z'],
    { timeZone: 'Europe/Paris' },
  ],
])('%s reads %j', async (field, texts, values, options) => {
  const { inputs, refusal } = await read(column(field, texts), options);
  expect({ refusal, values: inputs?.map((input) => input[field]) }).toEqual({ refusal: '', values });
});

test.each<[string, string[], RegExp, string?, InputOptions?]>([
  ['units', ['9.87654E+11'], /"9.87654E\+11".* has dropped digits/],
  ['remark', ['9,87654E+11'], /has dropped digits/],
  ['remark', ['#N/A'], /"#N\/A".* error/],
  ['price', ['$5', '€5'], /Line 3: "€5".* another currency than "\$5" on line 2/],
  ['price', ['12%'], /"12%".* 0\.12/],
  ['rush', ['maybe'], /"maybe".* true or false/],
  ['grade', ['best'], /"best".* "prime", or "plain"/],
  ['due', ['30.02.2030'], /"30.02.2030".* like 2030-01-31/],
  ['due', ['47000'], /day number/],
  ['due', ['2030-01-31 09:00'], /has a time of day/],
  ['due', ['31/1/2030', '1/31/2030'], /Line 3.* day first, which "31\/1\/2030" on line 2 has/],
  ['due', ['2/3/2030'], /could mean 2030-03-02 or 2030-02-03/, 'dateOrder'],
  ['sentAt', ['2030-01-31 09:00'], /has no offset/, 'timeZone'],
  ['sentAt', ['2030-10-27 02:30'], /comes twice/, undefined, { timeZone: 'Europe/Paris' }],
  ['sentAt', ['2030-03-31 02:30'], /is skipped/, undefined, { timeZone: 'Europe/Paris' }],
  ['sentAt', ['soon'], /"soon".* like 2030-01-31T09:00:00Z\.$/],
])('%s refuses %j', async (field, texts, problem, option, options) => {
  expect(await read(column(field, texts), options)).toMatchObject({
    inputs: undefined,
    refusal: expect.stringMatching(problem),
    asks: option,
  });
});

describe('code pages', () => {
  /** Node encodes only Unicode, so this looks each character up among those that one or two bytes decode to. */
  function encode(text: string, encoding: string): Buffer {
    const decode = (bytes: number[]) => new TextDecoder(encoding).decode(Uint8Array.from(bytes), { stream: true });
    const bytes = Array.from({ length: 256 }, (_, byte) => byte);
    const codes = encoding.startsWith('windows')
      ? bytes.map((byte) => [byte])
      : bytes.slice(0x81, 0xd8).flatMap((lead) => bytes.slice(0x40).map((trail) => [lead, trail]));
    const characters = decode(codes.flatMap((code) => (code[0] === 10 ? [0, 10] : [...code, 10]))).split('\n');
    return Buffer.from(
      [...text].flatMap((letter) =>
        letter < '\x80' ? [letter.charCodeAt(0)] : (codes[characters.indexOf(letter)] ?? []),
      ),
    );
  }

  test.each([
    ['windows-1252', 'Hélène Lefèvre'],
    ['windows-1252', 'Søren Muñoz'],
    ['windows-1252', '“5 €” – São João'],
    ['windows-1250', 'Łukasz Dvořák'],
    ['windows-1251', 'Иван Петров'],
    ['windows-1253', 'Γιώργος Παπαδόπουλος'],
    ['windows-1254', 'Çağrı Öztürk'],
    ['shift_jis', '山田 たろう'],
  ])('%s is told by %s', async (encoding, text) => {
    const { inputs, remarks } = await read(encode(`sku\n${text}\n`, encoding));
    expect({ inputs, remarks }).toEqual({
      inputs: [{ sku: text }],
      remarks: `The text is read as ${encoding}, which gives "${text}"`,
    });
  });

  test('a word that two code pages could spell is a question that shows both', async () => {
    const content = encode('sku\nKočka\n', 'windows-1250');
    expect((await read(content)).reading.stopped?.remedy?.value).toBe(
      '"windows-1252" for "Koèka", or "windows-1250" for "Kočka"',
    );
    expect((await read(content, { encoding: 'windows-1250' })).inputs).toEqual([{ sku: 'Kočka' }]);
  });

  test('the first accent may come far into a file', async () => {
    const { inputs, reading } = await read(
      Buffer.from(`sku\r\n${`${'x'.repeat(300)}\r\n`.repeat(1500)}café\r\n`, 'latin1'),
    );
    expect([inputs?.length, inputs?.at(-1), reading.encoding]).toEqual([1501, { sku: 'café' }, 'windows-1252']);
  });

  test('a settings file is Unicode or refused', () => {
    expect(decodeUnicode(Buffer.from('\ufeff{"a":"é"}', 'utf16le'))).toBe('{"a":"é"}');
    expect(() => decodeUnicode(Buffer.from('{\n"a":"é"}', 'latin1'))).toThrow(/^Line 2 is not valid utf-8[^é]*$/);
  });
});
