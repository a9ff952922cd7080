import type { Message } from '@bufbuild/protobuf';
import type { Engine } from '../engine/contract.js';
import type { Caller, TraceContext } from '../model/caller.js';
import { clip } from '../model/json.js';
import type { Authenticator } from './access/authenticator.js';
import type { Permit } from './access/permit.js';
import type { Principal } from './access/principal.js';
import type { Exchange } from './exchange.js';
import { MAX_NAME_LENGTH, MAX_REASON_LENGTH, optionalText } from './fields.js';
import type { DecodedRequest } from './wire/request.js';

export interface CallParts {
  readonly engine: Engine;
  readonly authenticator: Authenticator;
  readonly exchange: Exchange;
  readonly principal: Principal;
  readonly permit: Permit;
  readonly request: DecodedRequest;
  readonly trace: TraceContext | undefined;
}

/** What a handler has to work with: one authenticated, decoded call. */
export class Call {
  readonly engine: Engine;
  readonly principal: Principal;
  readonly permit: Permit;
  readonly request: DecodedRequest;
  /** Once true, any refusal is the engine's to audit. */
  reachedEngine = false;
  private ended = false;
  private controller?: AbortController;
  private stopWatchingAccess?: () => void;

  constructor(private readonly parts: CallParts) {
    this.engine = parts.engine;
    this.principal = parts.principal;
    this.permit = parts.permit;
    this.request = parts.request;
  }

  /** Fires when the caller leaves or loses access. Made on first use, since most calls never wait. */
  get signal(): AbortSignal {
    if (this.controller === undefined) {
      const controller = new AbortController();
      this.controller = controller;
      const { authenticator, exchange, principal } = this.parts;
      const abort = (reason: Error): void => {
        // Transports report the end of an answered call too, and aborting then would be wasted work.
        if (this.ended) return;
        this.end();
        controller.abort(reason);
      };
      this.stopWatchingAccess = authenticator.watch(exchange, principal, abort);
      exchange.onGone(abort);
    }
    return this.controller.signal;
  }

  /** The rest of a caller's stream. It throws once the caller has left, or lost access. */
  async *laterMessages<Later extends Message>(): AsyncGenerator<Later> {
    const { signal } = this;
    for await (const message of this.parts.exchange.later?.() ?? []) {
      signal.throwIfAborted();
      yield message as Later;
    }
    signal.throwIfAborted();
  }

  /** Asks the engine for a change in the caller's name. Every other field must have been validated by now. */
  change<T>(ask: (caller: Caller) => Promise<T>): Promise<T> {
    const { reason = '', requestId = '' } = this.stated;
    const caller: Caller = {
      actor: this.principal.actor,
      peer: this.parts.exchange.peer,
      reason: optionalText('reason', reason, MAX_REASON_LENGTH),
      requestId: optionalText('request_id', requestId),
      trace: this.parts.trace,
    };
    this.reachedEngine = true;
    return ask(caller);
  }

  /** The caller for the event of a refusal, which has to hold whatever they sent. */
  refusedCaller(): Caller {
    const { reason = '', requestId = '' } = this.stated;
    return {
      actor: this.principal.actor,
      peer: this.parts.exchange.peer,
      reason: clip(reason, MAX_REASON_LENGTH) || undefined,
      requestId: clip(requestId, MAX_NAME_LENGTH) || undefined,
    };
  }

  end(): void {
    this.ended = true;
    this.stopWatchingAccess?.();
  }

  private get stated(): { reason?: string; requestId?: string } {
    return this.request.message as { reason?: string; requestId?: string };
  }
}
