// Preloaded into a node and its runners. It shifts `Date` by the seconds in a file, and leaves the monotonic clock alone.
const { readFileSync } = require('node:fs');

const REREAD_MS = 100;
const file = process.env.CHAOS_CLOCK_FILE;
const realNow = Date.now;
let offsetMs = 0;
let readAt = -Infinity;

// It sets no timer, since a runner would take one for a task's leftover.
function now() {
  if (performance.now() - readAt > REREAD_MS) {
    offsetMs = Number(readFileSync(file, 'utf8')) * 1000;
    readAt = performance.now();
  }
  return realNow() + offsetMs;
}

Date.now = now;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, subclass) => Reflect.construct(target, args.length > 0 ? args : [now()], subclass),
});
