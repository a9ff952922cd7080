import { expect, test } from 'vitest';
import type { InputOptions } from '../../src/table/inputs/input-rows.js';
import { read, WITH_SECRET } from './read.js';

const latin1 = (text: string): Buffer => Buffer.from(text, 'latin1');
const RESULTS = 'index,state,runId,input,input.pin\n';

test.each<[string, string | Buffer, RegExp, InputOptions?]>([
  ['a value of the wrong type', 'sku,pin\nbolt,hunter\n', /the secret in column "pin" is not plainly a number/],
  ['a short row', 'sku,pin,units\nbolt,4711\n', /read as empty/],
  ['a row past the last line', 'sku,pin\nbolt,1\nnut,4711\n', /Line 3.* left out/, { lastLine: 2 }],
  ['a second header', 'sku,pin,units\nbolt,1,1\nnut,2,2\n\nscrew,hunter,none\n', /Line 5.* second header/],
  ['a row that has shifted beside the table', 'sku,pin,\nbolt,1,\nnut,big,4711\n', /Line 3.* no name/],
  ['a row that has shifted to an unnamed column', `sku,,pin\n${'bolt,,1\n'.repeat(1001)}nut,4711,\n`, /no name/],
  ['a footer that holds one', 'sku,units,pin\nbolt,1,1\nnut,2,2\nTotal,4711\n', /looks like a total/],
  ['a file with no header', 'bolt,4711\nnut,4712\n', /no header/],
  ['a file of text with no header', 'hunter,bolt\nother,nut\n', /column 1 is not a field/],
  ['a row above the header', 'bolt,4711\nsku,pin\nnut,1\n', /Line 1.* part of a table/],
  ['a line that is left out above the header', 'PIN is 4711\n\nsku,pin\nnut,1\n', /above the header/],
  ['a first line with two delimiters', 'hunter;a,b\nc;d,e\n', /more than one way/],
  ['a stray quote', 'sku,pin\nbolt,"4711\nnut,"1\n', /Line 2: the quote/],
  ['a bad byte', latin1('sku,pin\nbolt,hunter\xff\n'), /not valid utf-8/, { encoding: 'utf-8' }],
  ['a code page', latin1('huntercafé,1\n'), /read as windows-1252/],
  ['a choice of code pages', latin1('sku,pin\nbolt,hunterKo\xe8ka\n'), /which code page/],
  ['an edit to results', `${RESULTS}0,failed,r0,"{""sku"":""a"",""pin"":1}",4711\n`, /"input.pin" differs/],
  ['broken JSON', '{"sku": "bolt", "pin": hunter}\n', /not valid JSON/],
  ['JSON of the wrong type', '{"sku": "bolt", "pin": "hunter"}\n', /input.pin/],
])('what is said of %s does not show a secret', async (_name, content, says, options = {}) => {
  const { reading, refusal, remarks } = await read(content, options, WITH_SECRET);
  expect(`${refusal}\n${remarks}`).toMatch(says);
  expect(JSON.stringify(reading)).not.toMatch(/hunter|4711/);
});

test("an ordinary field's cell is still quoted", async () => {
  expect((await read('sku,pin,units\nbolt,1,many\n', {}, WITH_SECRET)).refusal).toContain('"many" in column "units"');
});
