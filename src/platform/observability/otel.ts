import type { Context, ContextManager, Span, SpanContext, TracerProvider } from '@opentelemetry/api';
import type { Clock } from '../../core/environment.ts';
import { settlesWithin } from '../../core/timing.ts';

// Every copy of @opentelemetry/api 1.x meets the others under these keys, so Drey needs no copy of its own.
const REGISTRY = Symbol.for('opentelemetry.js.api.1');
const SPAN_KEY = Symbol.for('OpenTelemetry Context Key SPAN');

export const FLUSH_MS = 2000;

interface Registry {
  trace?: TracerProvider & { getDelegate?(): { forceFlush?(): Promise<void> } };
  context?: ContextManager;
}

function registry(): Registry | undefined {
  return (globalThis as { [REGISTRY]?: Registry })[REGISTRY];
}

export function tracerProvider(): TracerProvider | undefined {
  return registry()?.trace;
}

export function contextWith(span: Span | { spanContext(): SpanContext }): Context {
  return contextOf(new Map([[SPAN_KEY, span]]));
}

/** Spans that `action` starts become children of this one, if the SDK has a context manager. */
export function withSpan<T>(span: Span, action: () => T): T {
  const manager = registry()?.context;
  return manager ? manager.with(contextWith(span), action) : action();
}

/** Exports what the SDK holds, before the process is frozen or ended. Never rejects. */
export async function flushSpans(clock: Clock): Promise<void> {
  const provider = registry()?.trace?.getDelegate?.();
  if (!provider?.forceFlush) return;
  // An exporter reports its failures through the SDK's own diagnostics.
  await settlesWithin(
    clock,
    FLUSH_MS,
    provider.forceFlush().catch(() => {}),
  );
}

function contextOf(values: Map<symbol, unknown>): Context {
  return {
    getValue: (key) => values.get(key),
    setValue: (key, value) => contextOf(new Map(values).set(key, value)),
    deleteValue: (key) => contextOf(new Map([...values].filter(([other]) => other !== key))),
  };
}
