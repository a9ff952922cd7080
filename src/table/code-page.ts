/**
 * Tells which code page a text is in. Any bytes are valid in most code pages, so each reading is judged by whether its
 * words could be words: Western "Dvoøák" mixes two alphabets, where Central European "Dvořák" keeps to one. Statistics
 * need more text than a short list of names has, so they only choose between scripts that spelling cannot tell apart.
 */
import { analyse } from 'chardet';
import { decoderFor, ENCODING_REMEDY } from './decode.js';
import { choose, quote, type Secrecy, TableError } from './error.js';

interface CodePage {
  readonly encoding: string;
  /** Matches a word, in lower case, that a language of this code page could have. */
  readonly word: RegExp;
  /** Matches a spelling that none of those languages has. */
  readonly misspelt?: RegExp;
  /** For a script of thousands of characters, the first bytes of those in everyday use. */
  readonly everyday?: readonly [number, number];
}

export interface Reading {
  readonly encoding: string;
  /** A few of the decoded words, for the user to check. */
  readonly sample: string;
}

const latin = (...alphabets: string[]): RegExp => new RegExp(`^(${alphabets.map((own) => `[a-z${own}]+`).join('|')})$`);
const CONSONANT = '[b-df-hj-np-tv-xz]';

const WESTERN: CodePage = {
  encoding: 'windows-1252',
  word: latin(
    'àâæçéèêëîïôœùûüÿ',
    'äöüßéë',
    'áéíóúñü',
    'áàâãçéêíóôõú',
    'àèéìíòóùúçï',
    'åäöæøéü',
    'áéíóúýþæöð',
    'šžäöõü',
  ),
  misspelt: /[^a-z]{4}|^[^a-z]{3}$|ñ(?![aeiouáéíóú])|ã(?![eos]|$)|õ$|ì./,
};

const CODE_PAGES: readonly CodePage[] = [
  WESTERN,
  {
    encoding: 'windows-1250',
    word: latin('ąćęłńóśźż', 'áčďéěíňóřšťúůýž', 'áäčďéíĺľňóôŕšťúýž', 'áéíóöőúüű', 'ăâîşţ', 'čćđšž', 'äöüßéëç'),
    misspelt: new RegExp(`[^a-z]{5}|^[^a-z]{3,}$|(^|${CONSONANT})[čřć](${CONSONANT}|$)|ń[aeiou]|ŕ$`),
  },
  { encoding: 'windows-1254', word: latin('çğıöşüâî\u0307'), misspelt: /[^a-z]{5}|^[^a-z]{4,}$|^ğ/ },
  {
    encoding: 'windows-1251',
    word: /^[а-яёіїєґўјљњћђџ]+$/,
    misspelt: /^[ъыь]|[б-джзк-нп-тф-щ]й|[аеиоуыэюя][ыь]|^[^аеёиоуыэюяіїєър]{4,}$/,
  },
  {
    encoding: 'windows-1253',
    word: /^\p{sc=Greek}+$/u,
    misspelt: /ς.|.σ$|ΰ|^[α-ω]{4,}$|^[^αεηιουωάέήίόύώ]{3,}$|[άέήίόύώ].*[άέήίόύώ]/,
  },
  { encoding: 'windows-1255', word: /^[א-ת]+$/, misspelt: /[ךםןףץ].|.[כמנצ]$/ },
  { encoding: 'windows-1256', word: /^\p{sc=Arabic}+$/u, misspelt: /[ةى]./ },
  {
    encoding: 'shift_jis',
    everyday: [0x81, 0x98],
    word: /^[a-z]*[\p{sc=Han}\u3040-\u30ff]{2,}[a-z]*$|^[\p{sc=Han}\u3040-\u30ff]$/u,
  },
  { encoding: 'gbk', everyday: [0xb0, 0xd7], word: /^[a-z]*\p{sc=Han}{2,}[a-z]*$|^\p{sc=Han}$/u },
  { encoding: 'big5', everyday: [0xa4, 0xc6], word: /^[a-z]*\p{sc=Han}{2,}[a-z]*$|^\p{sc=Han}$/u },
  { encoding: 'euc-kr', word: /^[a-z]*\p{sc=Hangul}{2,}[a-z]*$|^\p{sc=Hangul}$/u },
];

/** Western spellings that are rarer than the Czech, Croatian or Turkish word with the same bytes. */
const RARE_IN_WESTERN = /[ðþý]|[ao]è|è[aiou]|[aeiou][æøè]$|[aeio]ø|ø[aio]|æ$|[šž]/;
/** A symbol against a letter is the usual sign of a wrong code page. These few stand there in real text. */
const SYMBOL_IN_WORD =
  /\p{L}(?![’‘“”„«»–—…·°®™©´€\u00a0\u00ad])[^\p{L}\p{M}\p{ASCII}\u3000-\u30ff\uff00-\uff20]\p{L}|[\u0080-\u009f\ufffd\p{Co}]|[‚ƒ†‡ˆ˜‹¾¼¨¸][^\p{ASCII}]|[£¥¯¼]\p{Ll}|\p{Ll}[¹³¿¾]/gu;
const CASE_FLIP = /\p{Ll}(?![A-Z])\p{Lu}/u;

interface Judged extends Reading {
  readonly text: string;
  readonly faults: number;
  readonly words: readonly string[];
}

/** @param bytes Text that is not UTF-8, from `line` on. Throws a question if two readings are as likely. */
export function detectCodePage(bytes: Uint8Array, line: number, { hasSecrets }: Secrecy): Reading {
  const judged = CODE_PAGES.map((page) => judge(page, bytes));
  const fewest = Math.min(...judged.map(({ faults }) => faults));
  const best = judged.filter(({ faults }) => faults === fewest);
  const rivals = best.filter((reading) => best.find(({ text }) => text === reading.text) === reading);
  const [first, second] = rivals;
  const credible = first !== undefined && fewest * 4 <= first.words.length;
  if (credible && !second) return first;
  if (credible && first.encoding === WESTERN.encoding) {
    const differing = first.words.filter((word) => rivals.some(({ words }) => !words.includes(word)));
    if (!differing.some((word) => RARE_IN_WESTERN.test(word.toLowerCase()))) return first;
  } else if (credible) {
    const likeliest = byStatistics(rivals, bytes);
    if (likeliest) return likeliest;
  }
  const offered = (credible ? rivals : judged.sort((a, b) => a.faults - b.faults)).slice(0, 4);
  const choices = offered.map(({ encoding, sample }) => ({
    value: encoding,
    meaning: hasSecrets ? 'if it was saved in that' : `for ${quote(sample)}`,
  }));
  const remedy = choose('encoding', choices);
  throw new TableError(`Line ${line}: the text is not UTF-8, and does not show which code page it is in`, {
    ...remedy,
    value: credible ? remedy.value : `${ENCODING_REMEDY.value}: ${remedy.value}`,
  });
}

function judge({ encoding, word, misspelt, everyday }: CodePage, bytes: Uint8Array): Judged {
  const text = decoderFor(encoding, false).decode(bytes, { stream: true });
  const foreign = (pattern: RegExp): string[] =>
    [...new Set(text.match(pattern))].filter((part) => /\P{ASCII}/u.test(part));
  // Ordinals and "µm" are letters to Unicode, and belong to no alphabet.
  const words = foreign(/[\p{L}\p{M}]+/gu).filter((found) => !/^([Nn]?[ºª]|µ[a-zA-Z]?)$/.test(found));
  const common = everyday && everydayCharacters(encoding, everyday);
  const isRare = (found: string): boolean =>
    [...found].filter((letter) => letter > 'z' && common?.has(letter) === false).length * 3 > found.length;
  const bad = words.filter((found) => {
    const lower = found.toLowerCase();
    // Greek drops its accents in capitals.
    if (/^[Α-Ω]{4,}$/.test(found) && /[ΑΕΗΙΟΥΩ]/.test(found)) return false;
    return !word.test(lower) || misspelt?.test(lower) || CASE_FLIP.test(found) || isRare(found);
  });
  const faults = bad.length + new Set(text.match(SYMBOL_IN_WORD)).size;
  const sample = foreign(/[^\r\n,;\t|"]+/g)
    .slice(0, 3)
    .join(', ');
  return { encoding, text, words, faults, sample };
}

function everydayCharacters(encoding: string, [first, last]: readonly [number, number]): Set<string> {
  const pairs: number[] = [];
  for (let lead = first; lead <= last; lead++) {
    // GBK put its rare characters under the low second bytes. A line break parts each pair from the next.
    for (let trail = encoding === 'gbk' ? 0xa1 : 0x40; trail < 0xff; trail++) pairs.push(lead, trail, 0x0a);
  }
  return new Set(decoderFor(encoding, false).decode(Uint8Array.from(pairs)));
}

function byStatistics(rivals: readonly Judged[], bytes: Uint8Array): Judged | undefined {
  const matches = analyse(bytes);
  const confidence = ({ encoding }: Judged): number =>
    matches.find(({ name }) => name.toLowerCase().replace('gb18030', 'gbk') === encoding)?.confidence ?? 0;
  const [first, second] = rivals.toSorted((a, b) => confidence(b) - confidence(a));
  return first && second && confidence(first) >= Math.max(20, 2 * confidence(second) + 1) ? first : undefined;
}
