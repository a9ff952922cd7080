import { join, posix } from 'node:path';
import type { Expression } from '@swc/core';
import { type Footprint, listFolder, watchFolder } from '../footprint.js';
import { SCRIPT } from '../own-files.js';

// Code such as require(`./locales/${name}`), or an ORM's `entities: [__dirname + '/*.entity.ts']`, names its files by
// a pattern. All that match join the snapshot, so that they are versioned, watched and kept like any imported file.

/** Stands for the file's own folder. */
const HERE = '\x01';
/** Stands for a part that is known only at run time. */
const UNKNOWN = '\x02';
const NOT_CODE = /^\.|^node_modules$|\.(d|test|spec)\.[cm]?[jt]sx?$/;

/** The glob that covers the argument of `require` or `import`, if it is a relative path. */
export function globOfSpecifier(argument: Expression): string | undefined {
  const text = sketch(argument).replace(HERE, '.');
  if (!/^\.\.?\//.test(text)) return undefined;
  const flat = text.replaceAll(UNKNOWN, '*').replace(/\*+/g, '*');
  // Under a named folder, the unknown part may be a path or a JSON file. Under './' that could be the whole project.
  const isInFolder = /^[^*]*[^./*]\/\*/.test(flat);
  const glob = isInFolder ? flat.replace('/*', '/**/*') : flat;
  if (glob.endsWith('.json')) return glob;
  if (SCRIPT.test(glob)) return glob.replace(/js$/, '{js,ts}');
  return `${glob}{,.js,.ts,.jsx,.tsx${isInFolder ? ',.json' : ''}}`;
}

/** The glob that an expression spells out from the file's own folder, for a library to expand. */
export function globOfExpression(expression: Expression): string | undefined {
  const text = sketch(expression);
  const isGlob = text.startsWith(`${HERE}/`) && text.includes('*') && !text.includes(UNKNOWN);
  return isGlob && /[jt]sx?\}?$/.test(text) ? text.replace(HERE, '.') : undefined;
}

/** The source files that a glob matches, sorted. It knows `*`, `**` and `{a,b}`. */
export function expandGlob(dir: string, glob: string, footprint: Footprint): string[] {
  const found = new Set<string>();
  const takesJson = /json\}?$/.test(glob);
  const visit = (folder: string, [part, ...rest]: readonly string[]): void => {
    if (part === undefined) return;
    if (rest.length > 0 && !/[*{]/.test(part)) {
      visit(join(folder, part), rest);
      return;
    }
    if (part === '**') visit(folder, rest);
    watchFolder(footprint, folder);
    const pattern = toRegExp(part);
    for (const entry of listFolder(folder)) {
      if (NOT_CODE.test(entry.name) || !pattern.test(entry.name)) continue;
      const path = join(folder, entry.name);
      if (entry.isDirectory()) visit(path, part === '**' ? [part, ...rest] : rest);
      else if (rest.length === 0 && (SCRIPT.test(path) || (takesJson && path.endsWith('.json')))) found.add(path);
    }
  };
  visit(dir, posix.normalize(glob).split('/'));
  return [...found].sort();
}

function toRegExp(part: string): RegExp {
  const escaped = part.replace(/[.+?^$()|[\]{}\\]/g, '\\$&').replace(/\*+/g, '.*');
  return new RegExp(
    `^${escaped.replace(/\\\{(.*?)\\\}/g, (_, choices: string) => `(${choices.replaceAll(',', '|')})`)}$`,
  );
}

/** As much of a string's value as its expression shows. */
function sketch(node: Expression): string {
  switch (node.type) {
    case 'StringLiteral':
      return node.value;
    case 'TemplateLiteral':
      return node.quasis
        .map(({ cooked = '' }, index) => cooked + (node.expressions[index] ? sketch(node.expressions[index]) : ''))
        .join('');
    case 'BinaryExpression':
      return node.operator === '+' ? sketch(node.left) + sketch(node.right) : UNKNOWN;
    case 'Identifier':
      return node.value === '__dirname' ? HERE : UNKNOWN;
    case 'MemberExpression':
      if (nameOf(node) === 'href') return sketch(node.object);
      return node.object.type === 'MetaProperty' && nameOf(node) === 'dirname' ? HERE : UNKNOWN;
    case 'CallExpression':
    case 'NewExpression': {
      const name = node.callee.type === 'Super' || node.callee.type === 'Import' ? '' : nameOf(node.callee);
      if (!/^(join|resolve|pathToFileURL|URL)$/.test(name)) return UNKNOWN;
      const parts = (node.arguments ?? []).map(({ expression }) => sketch(expression));
      return (name === 'URL' ? parts[0] : parts.join('/')) || UNKNOWN;
    }
    default:
      return UNKNOWN;
  }
}

/** The last name in `name`, `a.name`, or the `(0, a.name)` that compilers write. */
function nameOf(node: Expression): string {
  if (node.type === 'Identifier') return node.value;
  if (node.type === 'MemberExpression') return node.property.type === 'Identifier' ? node.property.value : '';
  if (node.type === 'ParenthesisExpression') return nameOf(node.expression);
  const last = node.type === 'SequenceExpression' ? node.expressions.at(-1) : undefined;
  return last ? nameOf(last) : '';
}
