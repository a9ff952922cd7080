import { scopes } from './scope.js';

/** Formatted only when it is read, which few ever are. */
interface Site {
  readonly stack?: string;
}

/** Node's own code, or JavaScript in a package. TypeScript in `node_modules` is a team's own. */
const LIBRARY_FRAME = /[( ]node:|[\\/]node_modules[\\/].*\.[cm]?js\b/;

/** Tells the current scope of each timer that is set through a global, and of who set it. */
export function watchTimers(): void {
  const traps: ProxyHandler<(...values: unknown[]) => NodeJS.Timeout> = {
    apply: function start(target, _this, values) {
      const timer = target(...values);
      const scope = scopes.getStore();
      if (scope?.adopt) {
        const site: Site = {};
        const { stackTraceLimit } = Error;
        Error.stackTraceLimit = 1;
        Error.captureStackTrace(site, start);
        Error.stackTraceLimit = stackTraceLimit;
        scope.adopt(timer, site);
      }
      return timer;
    },
  };
  for (const name of ['setTimeout', 'setInterval']) {
    Reflect.set(globalThis, name, new Proxy(Reflect.get(globalThis, name), traps));
  }
}

/** The timers that were set during one attempt. */
export class OwnTimers {
  private timers: { readonly timer: NodeJS.Timeout; readonly site?: Site }[] = [];
  private sweepAt = 64;

  add(timer: NodeJS.Timeout, site?: Site): void {
    if (this.timers.push({ timer, site }) < this.sweepAt) return;
    this.timers = this.timers.filter(({ timer }) => isPending(timer));
    this.sweepAt = this.timers.length * 2 + 64;
  }

  /** Those that would keep a program alive, apart from a library's, such as a pool's for its idle connections. */
  leftovers(): NodeJS.Timeout[] {
    return this.timers
      .filter(({ timer, site }) => isPending(timer) && timer.hasRef() && isOwn(site))
      .map(({ timer }) => timer);
  }
}

function isOwn(site: Site | undefined): boolean {
  return !LIBRARY_FRAME.test(String(site?.stack));
}

/** Node has no public way to ask whether a timer has fired or been cleared. */
function isPending(timer: NodeJS.Timeout): boolean {
  return Reflect.get(timer, '_destroyed') === false;
}
