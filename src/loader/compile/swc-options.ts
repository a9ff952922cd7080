import type { JscConfig, ParserConfig } from '@swc/core';
import { TYPESCRIPT } from '../own-files.js';
import type { Project } from './project.js';

/** All that decides what a file compiles to, besides its text. It is part of the key in the cache. */
export interface Settings {
  readonly jsc: JscConfig & { readonly parser: ParserConfig };
  readonly strict: boolean;
  /** tsc leaves an import where it stands when it writes CommonJS, so the code above it runs first. */
  readonly importsInPlace: boolean;
}

export function settingsFor(file: string, text: string, { options, type }: Project): Settings {
  const isTypeScript = TYPESCRIPT.test(file);
  const hasOldTarget = /^es(3|5|6|201\d|202[01])$/i.test(options.target ?? '');
  const isClassicJsx = options.jsx === 'react' || (!!options.jsxFactory && !options.jsx?.startsWith('react-jsx'));
  return {
    strict: type === 'module' || (isTypeScript && !!(options.alwaysStrict ?? options.strict)),
    importsInPlace: isTypeScript && type !== 'module' && /^(commonjs|node)/i.test(options.module ?? ''),
    jsc: {
      // What Node 20 runs. Little is rewritten, so a function's text needs no helper when it is sent elsewhere.
      target: 'es2024',
      parser: isTypeScript
        ? { syntax: 'typescript', tsx: file.endsWith('x'), decorators: true }
        : { syntax: 'ecmascript', jsx: true, decorators: true, ...LENIENT_JAVASCRIPT },
      transform: {
        ...(options.experimentalDecorators
          ? { legacyDecorator: true, decoratorMetadata: !!options.emitDecoratorMetadata }
          : { decoratorVersion: '2023-11' }),
        useDefineForClassFields: !isTypeScript || (options.useDefineForClassFields ?? !hasOldTarget),
        verbatimModuleSyntax: !isTypeScript || !!options.verbatimModuleSyntax,
        react:
          isClassicJsx || /@jsx\s/.test(text)
            ? { runtime: 'classic', pragma: options.jsxFactory, pragmaFrag: options.jsxFragmentFactory }
            : { runtime: 'automatic', importSource: options.jsxImportSource, throwIfNamespace: false },
      },
    },
  };
}

const LENIENT_JAVASCRIPT = {
  allowReturnOutsideFunction: true,
  autoAccessors: true,
  decoratorsBeforeExport: true,
  explicitResourceManagement: true,
  importAttributes: true,
};
