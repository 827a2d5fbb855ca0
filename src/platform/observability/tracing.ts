import { createHash } from 'node:crypto';
import type { Span, Tracer } from '@opentelemetry/api';
import { messageOf } from '../../core/errors.ts';
import { siblingsOf, siblingsPart } from '../../core/protocol/ids.ts';
import { isThenable } from '../../engine/worker/outcome.ts';
import type { Catalog } from '../../tasks/catalog.ts';
import type { TaskContext } from '../../tasks/context.ts';
import type { TaskSpec } from '../../tasks/define-task.ts';
import { isJoin } from '../../tasks/task.ts';
import { contextWith, tracerProvider, withSpan } from './otel.ts';

const SAMPLED = 1;
const STATUS_ERROR = 2;

/**
 * The catalog with a span around each attempt, or the very same one if no SDK is registered.
 *
 * Nothing travels with a task. The trace's id is a hash of the run. A parent marks each set of siblings with a
 * span whose id is a hash of the set's name. A child finds that name in its own id.
 */
export function traced(catalog: Catalog, run: string): Catalog {
  const tracer = tracerProvider()?.getTracer('drey');
  if (!tracer) return catalog;
  const trace: Trace = { tracer, run, traceId: hexOf(run, 32) };
  const get = (name: string): TaskSpec => {
    const spec = catalog.get(name);
    const { process, fallback } = spec;
    return {
      ...spec,
      process: (input, ctx) => runInSpan(trace, name, ctx, (watched) => process(input, watched)),
      fallback:
        fallback && ((input, error, ctx) => runInSpan(trace, name, ctx, (watched) => fallback(input, error, watched))),
    };
  };
  return Object.assign(Object.create(catalog) as Catalog, { get });
}

interface Trace {
  tracer: Tracer;
  run: string;
  traceId: string;
}

function runInSpan(trace: Trace, name: string, ctx: TaskContext, body: (ctx: TaskContext) => unknown): unknown {
  const span = startAttempt(trace, name, ctx);
  let hasAdded = false;
  const addNewTask: TaskContext['addNewTask'] = (task) => {
    ctx.addNewTask(task);
    hasAdded = true;
  };
  const watched = new Proxy(ctx, {
    get: (_, key): unknown => (key === 'addNewTask' ? addNewTask : Reflect.get(ctx, key)),
  });
  const succeed = (value: unknown): unknown => {
    if (hasAdded) markBrood(trace, span, ctx.id, 'added');
    if (isJoin(value)) markBrood(trace, span, ctx.id, 'joined');
    span.end();
    return value;
  };
  const fail = (error: unknown): never => {
    const message = messageOf(error);
    span.recordException(error instanceof Error ? error : message);
    span.setStatus({ code: STATUS_ERROR, message }).end();
    throw error;
  };
  try {
    const outcome = withSpan(span, () => body(watched));
    return isThenable(outcome) ? outcome.then(succeed, fail) : succeed(outcome);
  } catch (error) {
    return fail(error);
  }
}

function startAttempt({ tracer, run, traceId }: Trace, name: string, { id, algorithmId, attempt }: TaskContext): Span {
  const parent = { traceId, spanId: hexOf(siblingsPart(id), 16), traceFlags: SAMPLED, isRemote: true };
  const attributes = { 'drey.algorithm.id': algorithmId, 'drey.task.id': id, 'drey.attempt': attempt };
  const span = tracer.startSpan(name, { attributes }, contextWith({ spanContext: () => parent }));
  // A parent is the API's only way to choose a trace, but the initial task has none. SDKs 1 and 2 differ in the field.
  if (id === run) for (const field of ['parentSpanId', 'parentSpanContext']) Reflect.set(span, field, undefined);
  return span;
}

function markBrood({ tracer }: Trace, parent: Span, parentId: string, role: 'added' | 'joined'): void {
  const span = tracer.startSpan(role, {}, contextWith(parent));
  // The API has no way to choose a span's id. The SDK exports the object that it hands out here.
  if (span.isRecording()) Reflect.set(span.spanContext(), 'spanId', hexOf(siblingsOf(parentId, role), 16));
  span.end();
}

function hexOf(text: string, length: number): string {
  return createHash('sha256').update(text).digest('hex').slice(0, length);
}
