import { createRequire } from 'node:module';
import type { Program, Span } from '@swc/core';
import { NEEDS_COMPILING } from '../own-files.js';
import type { Compiled, ImportStatement } from '../snapshot.js';
import type { Settings } from './swc-options.js';
import { readSyntax, type Syntax, type WrittenImport } from './syntax.js';

// SWC compiles each file to CommonJS, where an import is a `require` that cannot wait. So each import's specifier is
// first replaced by a marker, and in the output each marked `require` becomes a `yield`. The module is then the body of
// a generator: its exports exist before its imports run, as cycles need, and any import may be awaited.
//
//   import { a } from './x';   →   const _x = require("import:0/x");   →   const _x = (yield 0);
//
// No edit adds or removes a line, so SWC's source map stays true.

const require = createRequire(import.meta.url);
const MARKED = /\brequire\d*\("(import|early|place):(\d+)\/\w*"\)/g;
const JSX_RUNTIME = /^(const _jsxruntime\d* = )require\("(.+)"\)/m;
/**
 * Falls back on the real `import` where the function's text is run elsewhere, as by `page.evaluate`. It starts with a
 * name because, in code without semicolons, a parenthesis would continue the line above.
 */
const DYNAMIC_IMPORT = 'Object(typeof __taskwarden=="object"?__taskwarden.import:(s,o)=>import(s,o))';
/** Replaces SWC's helper of this name, since the later of two declarations wins. */
const METADATA_HELPER = '\nfunction _ts_metadata(key, type) { return __taskwarden.metadata(key, type); }';

type Edit = readonly [span: Pick<Span, 'start' | 'end'>, text: string];

/** Throws a SyntaxError whose message starts with the line and column. */
export function compile(file: string, source: string, settings: Settings): Compiled {
  const swc = require('@swc/core') as typeof import('@swc/core');
  const text = source.replace(/^#!/, '//');
  const parseOptions = { ...settings.jsc.parser, target: 'esnext', isModule: 'unknown' } as const;
  const program: Program = explained(() => swc.parseSync(text, parseOptions));
  const syntax = readSyntax(program);
  const isModule = program.type === 'Module' || syntax.hasTopLevelAwait || syntax.importMetas.length > 0;
  const edited = applyEdits(text, editsFor(syntax, settings));
  const { calls, globs, hasExports } = syntax;
  const strict = settings.strict ? '"use strict";' : '';
  if (!isModule && !syntax.needsLowering && !NEEDS_COMPILING.test(file)) {
    return { format: 'script', code: strict + edited, hasExports, imports: [], calls, globs };
  }

  const commonjs = { type: 'commonjs', importInterop: 'none', ignoreDynamic: true } as const;
  const options = { swcrc: false, configFile: false, sourceMaps: true, inputSourceMap: false, jsc: settings.jsc };
  const output = explained(() => swc.transformSync(edited, { ...options, isModule, module: commonjs }));
  const { code, imports } = isModule ? linkImports(output.code, syntax.imports) : { ...output, imports: [] };
  for (const specifier of syntax.importAssignments) {
    if (code.includes(`require(${JSON.stringify(specifier)})`)) calls.push(['require', specifier]);
  }
  const moduleFormat = syntax.hasTopLevelAwait ? 'async-module' : 'module';
  return {
    format: isModule ? moduleFormat : 'script',
    code: strict + code + (code.includes('function _ts_metadata(') ? METADATA_HELPER : ''),
    mappings: (JSON.parse(output.map ?? '{}') as { mappings?: string }).mappings,
    hasExports,
    imports,
    calls,
    globs,
  };
}

function editsFor({ imports, dynamicImports, importMetas }: Syntax, { importsInPlace }: Settings): Edit[] {
  const statements = imports.flatMap(({ span, source, late, bare }, index): Edit[] => {
    // SWC names the module's variable after the last part, and that name shows in errors and in a debugger.
    const marker = (kind: string): string => `"${kind}:${index}/${/(\w*)(\.\w+)?$/.exec(source.value)?.[1]}"`;
    if (!late || !importsInPlace) return [[source.span, marker('import')]];
    if (bare) return [[span, `;require(${marker('import')});`]];
    // SWC hoists the binding, which stays lazy. The module is evaluated here, at the statement's own place.
    return [
      [{ start: span.start, end: span.start }, `;require(${marker('place')});`],
      [source.span, marker('early')],
    ];
  });
  return [
    ...statements,
    ...dynamicImports.map((span): Edit => [span, DYNAMIC_IMPORT]),
    ...importMetas.map((span): Edit => [span, '$importMeta']),
  ];
}

/** Spans count bytes, from 1. */
function applyEdits(text: string, edits: readonly Edit[]): string {
  const bytes = Buffer.from(text);
  let result = '';
  let at = 0;
  for (const [{ start, end }, replacement] of edits.toSorted(([a], [b]) => a.start - b.start)) {
    const kept = bytes.toString('utf8', at, start - 1);
    const lineBreaks = bytes.toString('utf8', start - 1, end - 1).replace(/[^\n]/g, '');
    result += kept + replacement + lineBreaks;
    at = end - 1;
  }
  return result + bytes.toString('utf8', at);
}

function linkImports(output: string, written: readonly WrittenImport[]): Pick<Compiled, 'code' | 'imports'> {
  const imports: ImportStatement[] = [];
  const indexes = new Map<string, number>();
  const code = output
    .replace(JSX_RUNTIME, (_, declaration: string, specifier: string) => {
      return `${declaration}(yield ${imports.push({ specifier, names: [], whole: true, defaultMembers: [] }) - 1})`;
    })
    .replace(MARKED, (call, kind: string, number: string, offset: number, whole: string) => {
      const statement = written[Number(number)];
      if (!statement) return call;
      // With no binding left, the import was only for types.
      if (kind === 'place') return indexes.has(number) ? `(yield ${indexes.get(number)})` : 'void 0';
      const [, variable] = /(\S+) = $/.exec(whole.slice(Math.max(0, offset - 200), offset)) ?? [];
      const index = imports.push(describeUse(statement, variable, output)) - 1;
      indexes.set(number, index);
      return kind === 'early' ? `__taskwarden.early(${index})` : `(yield ${index})`;
    });
  return { code, imports };
}

/** Only the output shows which of the imported names are values. */
function describeUse(written: WrittenImport, variable: string | undefined, output: string): ImportStatement {
  const reads = (pattern: string): string[] => {
    if (variable === undefined) return [];
    const found = output.matchAll(new RegExp(pattern.replace('@', `\\b${variable}\\.`), 'g'));
    return [...new Set([...found].map(([, name = '']) => name))];
  };
  const read = reads('@([\\w$]+)');
  const perhapsTypes = reads('typeof @([\\w$]+) === "undefined"');
  const destructured = reads('\\{([^{}]*)\\} = @default\\b').flatMap(
    (list) => list.match(/(?<=(^|,)\s*)[\w$]+/g) ?? [],
  );
  return {
    specifier: written.source.value,
    names: written.names.filter((name) => read.includes(name) && !perhapsTypes.includes(name)),
    whole: written.whole,
    defaultMembers: [...reads('@default\\.([\\w$]+)'), ...destructured],
  };
}

/** SWC draws the faulty line with a marker under it, and gives the place in no other form. */
function explained<Result>(step: () => Result): Result {
  try {
    return step();
  } catch (error) {
    // biome-ignore lint/suspicious/noControlCharactersInRegex: it colours its reports on a terminal
    const report = String(error instanceof Error ? error.message : error).replace(/\x1b\[[\d;]*m/g, '');
    const [, message = report.split('\n')[0]] = /^\s*[x×] (.+)/m.exec(report) ?? [];
    const [, line, indent = ''] = /^ *(\d+) [|│] (?:,->|╭─▶|.*\n *[:·] ( *))/m.exec(report) ?? [];
    throw new SyntaxError(`${line ?? 1}:${indent.length + 1}: ${message}`);
  }
}
