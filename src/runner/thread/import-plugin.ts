import { type Scope, scopes } from '../attempt/scope.js';
import { showSourceLines } from './source-lines.js';

/** Resolves to a bundle's default export. What its top level leaves running belongs to `strays`. */
export function importPlugin(code: string, strays: Scope): Promise<unknown> {
  showSourceLines(code);
  return new Promise((resolve, reject) => {
    let fault: Scope['fault'] = reject;
    const scope: Scope = { log: strays.log, fault: (error) => fault(error) };
    scopes
      .run(scope, () => import(`data:text/javascript;base64,${Buffer.from(code).toString('base64')}`))
      .then(({ default: exported }) => {
        // One more turn, in which a rejection that the top level left behind is reported.
        setImmediate(() => {
          fault = strays.fault;
          resolve(exported?.__esModule ? exported.default : exported);
        });
      }, reject);
  });
}
