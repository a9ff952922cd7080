import { createRequire } from 'node:module';
import type { TraceContext } from '../../model/caller.js';

const REGISTERED_API = Symbol.for('opentelemetry.js.api.1');

/** Makes the caller's span the active one. The API is loaded only if the plugin has set OpenTelemetry up. */
export function withTrace<Result>(caller: TraceContext | undefined, fn: () => Result): Result {
  if (!caller || !(REGISTERED_API in globalThis)) return fn();
  const api = createRequire(import.meta.url)('@opentelemetry/api') as typeof import('@opentelemetry/api');
  const [, traceId = '', spanId = '', flags = '0'] = caller.traceparent.split('-');
  const parent = api.trace.setSpanContext(api.ROOT_CONTEXT, {
    traceId,
    spanId,
    traceFlags: Number.parseInt(flags, 16),
    traceState: caller.tracestate ? api.createTraceState(caller.tracestate) : undefined,
    isRemote: true,
  });
  return api.context.with(parent, fn);
}
