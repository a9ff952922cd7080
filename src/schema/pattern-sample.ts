import { createRequire } from 'node:module';
import type { AST, parseRegExpLiteral } from '@eslint-community/regexpp';

const CHARACTERS = [...'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ1234567890-_.+/:@#!é😀 '];
const LONGEST_REPEAT = 100;

/**
 * Text that probably matches a pattern. Assertions and back references are ignored, so the caller must test it.
 * @param repeats How often to repeat a part whose count is open.
 */
export function patternSample(pattern: string, flags: string, repeats: number): string | undefined {
  const sample = (element: AST.Element | AST.Pattern, turn: number): string => {
    switch (element.type) {
      case 'Pattern':
      case 'Group':
      case 'CapturingGroup':
        return element.alternatives[0]?.elements.map((inner, index) => sample(inner, turn + index)).join('') ?? '';
      case 'Quantifier': {
        const count = Math.min(
          element.max === 1 ? element.min : Math.max(element.min, repeats),
          element.max,
          LONGEST_REPEAT,
        );
        return Array.from({ length: count }, (_, index) => sample(element.element, index)).join('');
      }
      case 'Character':
        return String.fromCodePoint(element.value);
      case 'Assertion':
      case 'Backreference':
        return '';
      default: {
        const member = new RegExp(element.raw, flags);
        const members = CHARACTERS.filter((character) => member.test(character));
        return members[turn % members.length] ?? '';
      }
    }
  };
  try {
    // Loaded on first use, since only a refusal needs it.
    const parse: typeof parseRegExpLiteral = createRequire(import.meta.url)(
      '@eslint-community/regexpp',
    ).parseRegExpLiteral;
    return sample(parse(new RegExp(pattern, flags)).pattern, 0);
  } catch {
    return undefined;
  }
}
