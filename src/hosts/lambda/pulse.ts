import { Worker } from 'node:worker_threads';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { Store } from '../../engine/store/store.ts';
import type { Pulse } from '../../engine/worker/heartbeat.ts';
import type { OpenClient } from '../../grid/hazelcast/internals.ts';
import { rawRequestsOf } from '../../grid/hazelcast/raw-requests.ts';
import type { Deployment } from './deployment.ts';

/** How late the main thread's heartbeat may be. */
const GRACE_MS = 500;

// The thread's code is a string, not a module, so that it survives any bundler. It connects only while it is needed.
const SOURCE = `
const { connect } = require('node:net');
const { parentPort } = require('node:worker_threads');
let timer, socket, isOpen, unanswered, beats = 0;
function beat(order) {
  timer = setTimeout(beat, order.everyMs, order);
  order.request[order.request.length - 1] = 65 + (beats++ % 26);
  if (socket && !socket.destroyed && ++unanswered < 3) return isOpen && socket.write(order.request);
  // That member may be gone, and any other will do.
  socket?.destroy();
  order.members.push(order.members.shift());
  [isOpen, unanswered] = [false, 1];
  const opened = (socket = connect(order.members[0]).on('error', () => {}));
  opened.write(order.greeting);
  opened.on('data', () => (unanswered = 0)).once('data', () => ((isOpen = true), opened.write(order.request)));
}
parentPort.on('message', (order) => {
  clearTimeout(timer);
  socket?.end();
  socket = undefined;
  if (order) timer = setTimeout(beat, order.everyMs + ${GRACE_MS}, order);
});
`;

let thread: Worker | undefined;

/** The thread speaks no TLS. */
export function hasPulse({ hazelcast }: Deployment): boolean {
  const { ssl, hazelcastCloud } = (hazelcast.network ?? {}) as { ssl?: { enabled?: boolean }; hazelcastCloud?: object };
  return !ssl?.enabled && !hazelcastCloud;
}

/** Without it, a task that computes for long would pass for a crash. */
export function pulseOf({ grid, prefix }: Store): Pulse {
  if (!thread) (thread = new Worker(SOURCE, { eval: true, execArgv: [], env: {} })).unref();
  const requests = rawRequestsOf(grid.client as OpenClient);
  // Copies, since a small buffer is a view of a pool that would be sent whole.
  const greeting = new Uint8Array(requests.greeting());
  return {
    expect(invocation, everyMs) {
      const members = requests.members();
      const request = new Uint8Array(
        requests.set(`${prefix}:heartbeats`, invocation, '-', THRESHOLDS.silenceMs + everyMs),
      );
      if (members.length > 0) thread!.postMessage({ members, greeting, request, everyMs });
    },
    stop: () => thread!.postMessage(undefined),
  };
}
