import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { trace } from '@opentelemetry/api';
import { BatchSpanProcessor, NodeTracerProvider, type SpanExporter } from '@opentelemetry/sdk-trace-node';
import { defineTask } from 'drey';
import { flaky } from './app.ts';

const exporter: SpanExporter = {
  export(spans, done) {
    for (const span of spans) {
      const { name, status, parentSpanContext } = span;
      const line = { ...span.spanContext(), name, failed: status.code === 2, parent: parentSpanContext?.spanId };
      appendFileSync(process.env.SPANS_FILE!, `${JSON.stringify({ ...line, pid: process.pid })}\n`);
    }
    done({ code: 0 });
  },
  shutdown: async () => {},
};
// So long that only Drey's flush exports anything.
const processor = new BatchSpanProcessor(exporter, { scheduledDelayMillis: 600_000 });
new NodeTracerProvider({ spanProcessors: [processor] }).register();

/** Two tasks that meet here are in different processes. */
async function meet(own: string, other: string) {
  appendFileSync(`${process.env.SPANS_FILE}.${own}`, '');
  while (!existsSync(`${process.env.SPANS_FILE}.${other}`)) await setTimeout(10);
}

export { flaky };
export const leaf = defineTask({
  name: 'leaf',
  async process() {
    await meet('leaf', 'count');
    trace.getTracer('own').startSpan('query').end();
  },
});
export const count = defineTask({
  name: 'count',
  process: (values: unknown[]) => meet('count', 'leaf').then(() => values.length),
});
export const root = defineTask({
  name: 'root',
  process(_: null, { addNewTask, join }) {
    addNewTask(leaf(null));
    return join([flaky(null)], count);
  },
});
