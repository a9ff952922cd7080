/** Who asks for a change, as the audit trail records them. */
export interface Caller {
  readonly actor: string;
  readonly peer?: string;
  readonly reason?: string;
  readonly requestId?: string;
  /** The caller's W3C trace context, already checked. */
  readonly trace?: TraceContext;
}

export interface TraceContext {
  readonly traceparent: string;
  readonly tracestate?: string;
}

/** The names that no authenticated caller may take. */
export const ANONYMOUS = 'anonymous';
export const SYSTEM: Caller = { actor: 'system' };
export const SCHEDULE: Caller = { actor: 'schedule' };
