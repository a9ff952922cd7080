import { types } from 'node:util';

/** What an import binds to: `default`, and the named exports. */
export type Namespace = Readonly<Record<string, unknown>>;

const views = { whole: new WeakMap<object, Namespace>(), marked: new WeakMap<object, Namespace>() };

/**
 * The namespace of a CommonJS module, in which every property is a named export. For a module marked `__esModule`,
 * compilers take `exports.default` for the default export, and Node takes all of `exports`. Where the importer is not
 * an ES module to Node, the compilers' rule holds, unless it reads a member that only Node's rule would give it.
 */
export function namespaceOf(exported: unknown, esm: boolean, defaultMembers: readonly string[] = []): Namespace {
  if (types.isModuleNamespaceObject(exported)) return exported as Namespace;
  if (Object(exported) !== exported) return { default: exported };
  const exports = exported as Record<string, unknown>;
  const needsWhole = (name: string): boolean => name in exports && !(name in Object(exports.default));
  const isMarked = !esm && 'default' in exports && !!exports.__esModule && !defaultMembers.some(needsWhole);
  const made = isMarked ? views.marked : views.whole;
  const view = made.get(exports) ?? createView(exports, () => (isMarked ? exports.default : exports));
  made.set(exports, view);
  return view;
}

/** For a module that is still being evaluated. An export with no value yet is undefined, as it is under tsc. */
export function unfinishedNamespace(current: () => Namespace): Namespace {
  return new Proxy(
    {},
    {
      get(_, name) {
        const namespace = current();
        try {
          return Reflect.get(namespace, name);
        } catch (error) {
          if (error instanceof ReferenceError) return undefined;
          throw error;
        }
      },
      has: (_, name) => name in current(),
      ownKeys: () => Object.keys(current()),
      getOwnPropertyDescriptor(_, name) {
        const descriptor = Object.getOwnPropertyDescriptor(current(), name);
        return descriptor && { ...descriptor, configurable: true };
      },
    },
  );
}

function createView(exports: Record<string, unknown>, getDefault: () => unknown): Namespace {
  const view = typeof exports === 'function' ? forwardingFunction(exports) : {};
  for (const name of Object.keys(exports)) {
    if (name === 'prototype') continue;
    const set = (value: unknown): boolean => Reflect.set(exports, name, value);
    Object.defineProperty(view, name, { get: () => exports[name], set, enumerable: true, configurable: true });
  }
  Object.defineProperty(view, 'default', { get: getDefault, enumerable: true });
  Object.defineProperty(view, '__esModule', { value: true, enumerable: false });
  // For what is inherited, as Mongoose's `connection` is, or added later.
  const rest: ProxyHandler<object> = {
    get: (_, name) => Reflect.get(exports, name),
    has: (_, name) => name in exports,
    set: (_, name, value) => Reflect.set(exports, name, value),
  };
  return Object.setPrototypeOf(view, new Proxy({}, rest));
}

/** Without `esModuleInterop`, TypeScript code calls a namespace: `import * as moment from 'moment'; moment()`. */
function forwardingFunction(target: CallableFunction): object {
  function forward(this: unknown, ...values: unknown[]): unknown {
    if (!new.target) return Reflect.apply(target, this, values);
    return Reflect.construct(target, values, new.target === forward ? target : new.target);
  }
  forward.prototype = target.prototype;
  Reflect.deleteProperty(forward, 'name');
  Reflect.deleteProperty(forward, 'length');
  return forward;
}
