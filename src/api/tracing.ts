import {
  type Context,
  createTraceState,
  isSpanContextValid,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import type { TraceContext } from '../model/caller.js';
import type { Run } from '../model/run.js';

const TRACEPARENT = /^(?!ff)([0-9a-f]{2})-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})(-.*)?$/;
const SERVER_SPAN = { kind: SpanKind.SERVER };

/** Records nothing, and costs next to nothing, until the process registers an OpenTelemetry SDK. */
const tracer = trace.getTracer('taskwarden');

/** A malformed header is ignored, as W3C Trace Context asks. */
export function callerTrace(header: (name: string) => string | undefined): TraceContext | undefined {
  const match = TRACEPARENT.exec(header('traceparent') ?? '');
  if (!match) return undefined;
  const [, version, traceId, spanId, flags, extension] = match;
  if (version === '00' && extension !== undefined) return undefined;
  const tracestate = createTraceState(header('tracestate')).serialize() || undefined;
  return { traceparent: `00-${traceId}-${spanId}-${flags}`, tracestate };
}

export function startRpcSpan(name: string, parent: TraceContext | undefined): Span {
  return tracer.startSpan(name, SERVER_SPAN, contextOf(parent));
}

/** The context that work caused by a span should continue. With no SDK that is the caller's own. */
export function traceOf(span: Span): TraceContext | undefined {
  const context = span.spanContext();
  if (!isSpanContextValid(context)) return undefined;
  const flags = context.traceFlags.toString(16).padStart(2, '0');
  return {
    traceparent: `00-${context.traceId}-${context.spanId}-${flags}`,
    tracestate: context.traceState?.serialize() || undefined,
  };
}

/** The span is made in retrospect, so an attempt whose end is never stored leaves nothing open. */
export function recordAttemptSpan(run: Run, ranMs: number): void {
  const now = Date.now();
  const options = { kind: SpanKind.CONSUMER, startTime: now - ranMs };
  const span = tracer.startSpan(`run ${run.task}`, options, contextOf(run.trace));
  if (!span.isRecording()) return;
  span.setAttributes({
    'taskwarden.task': run.task,
    'taskwarden.run.id': run.id,
    'taskwarden.run.attempt': run.attempt,
    'taskwarden.run.state': run.state,
  });
  const error = run.attempts?.at(-1)?.error ?? run.error;
  if (error) span.setStatus({ code: SpanStatusCode.ERROR, message: error.message });
  span.end(now);
}

function contextOf(parent: TraceContext | undefined): Context {
  if (parent === undefined) return ROOT_CONTEXT;
  const [, traceId = '', spanId = '', flags = ''] = parent.traceparent.split('-');
  const traceState = parent.tracestate === undefined ? undefined : createTraceState(parent.tracestate);
  const traceFlags = Number.parseInt(flags, 16);
  return trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId, traceFlags, traceState, isRemote: true });
}
