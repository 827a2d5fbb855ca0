import { ringCapacityPerBatch } from '../../engine/poller/dispatcher.ts';
import { mebibytes } from '../../engine/store/budget.ts';
import { HEAP_ATTRIBUTE } from '../../grid/hazelcast/heap.ts';
import { BUFFER_ATTRIBUTE, DEFAULT_BUFFER_KB, sizingFor } from '../../platform/member/sizing.ts';

export interface Finding {
  check:
    | 'reach'
    | 'version'
    | 'members'
    | 'heap'
    | 'storage'
    | 'capacity'
    | 'workers'
    | 'time-to-live'
    | 'write'
    | 'latency'
    | 'poller';
  status: 'ok' | 'warning' | 'problem';
  message: string;
  /** What to change, where the message does not say. */
  advice?: string;
}

export interface MemberFacts {
  version: { major: number; minor: number; patch: number };
  liteMember: boolean;
  attributes?: Map<string, string>;
}

export interface RingFacts {
  topic: string;
  capacity: number;
  hasTimeToLive: boolean;
  readsBack: boolean;
  /** The median time of an append. */
  latencyMs: number;
}

const TESTED = { major: 5, minor: 7 };
const CAPACITY_MIN = 1000;
const LATENCY_MS_MAX = 20;

/** A finding that is ok unless it has a fault. */
function judge(check: Finding['check'], message: string, fault: false | [Finding['status'], string]): Finding {
  return fault ? { check, status: fault[0], message, advice: fault[1] } : { check, status: 'ok', message };
}

export function judgeMembers(members: MemberFacts[]): Finding[] {
  const versions = new Set(members.map(({ version: { major, minor, patch } }) => `${major}.${minor}.${patch}`));
  const isOld = members.some(({ version }) => (version.major - TESTED.major || version.minor - TESTED.minor) < 0);
  const holders = members.filter(({ liteMember }) => !liteMember).length;
  const versionAdvice = isOld
    ? `Drey is tested on ${TESTED.major}.${TESTED.minor}. Upgrade the members.`
    : versions.size > 1 && 'Run one version on all members.';
  const risk = holders === 1 ? 'Its loss loses every algorithm' : 'Two cannot form a majority when the network splits';
  return [
    judge('version', `Hazelcast ${[...versions].join(', ')}.`, versionAdvice !== false && ['warning', versionAdvice]),
    judge(
      'members',
      holders === 1 ? '1 member holds data.' : `${holders} members hold data.`,
      holders === 0
        ? ['problem', 'Add a member that is not a lite member.']
        : holders < 3 && ['warning', `${risk}. In production, run three with split-brain protection.`],
    ),
  ];
}

export function judgeHeap(budgetBytes: number): Finding {
  const advice = `On each member, set the member attribute ${HEAP_ATTRIBUTE} to its heap in mebibytes.`;
  return budgetBytes === Infinity
    ? judge('heap', 'The members do not announce their heap, so one algorithm can fill it.', ['warning', advice])
    : judge('heap', `Algorithms may hold ${mebibytes(budgetBytes)} of the members' heap between them.`, false);
}

/** `workers` is for each topic, and `capacity` is that of the smallest ring. */
export function judgeWorkers(workers: number, topics: number, capacity: number, members: MemberFacts[]): Finding {
  const faults = new Set<string>();
  const ring = workers * ringCapacityPerBatch();
  if (capacity < ring) {
    const served = Math.floor(capacity / ringCapacityPerBatch());
    faults.add(`The ring keeps only ${served} busy. On the members, set ringbuffer.default.capacity to ${ring}.`);
  }
  const advised = sizingFor(workers * topics);
  for (const { attributes } of members) {
    const bufferKb = Number(attributes?.get(BUFFER_ATTRIBUTE) ?? DEFAULT_BUFFER_KB);
    if (Number(attributes?.get(HEAP_ATTRIBUTE) ?? Infinity) >= sizingFor(workers * topics, bufferKb).heapMb) continue;
    faults.add(
      `The workers' connections and a full ring could fill a member's heap. Give each member ${advised.heapMb} MiB.`,
    );
    if (bufferKb <= advised.bufferKb) continue;
    faults.add(
      `Set hazelcast.socket.client.receive.buffer.size, hazelcast.socket.client.send.buffer.size and the member attribute ${BUFFER_ATTRIBUTE} to ${advised.bufferKb}.`,
    );
  }
  return judge(
    'workers',
    `Each topic may have ${workers} workers.`,
    faults.size > 0 && ['warning', [...faults].join(' ')],
  );
}

/** `storages` are this configuration's and those of the workers that are up. */
export function judgeStorages(storages: (string | undefined)[]): Finding {
  const names = [...new Set(storages)].map((storage) => storage ?? 'none');
  const message =
    names.length > 1 ? `Workers disagree about storage: ${names.join(', ')}.` : `Storage: ${names[0] ?? 'none'}.`;
  return judge('storage', message, names.length > 1 && ['problem', 'Give them all the same.']);
}

export function judgeRing({ topic, capacity, hasTimeToLive, readsBack, latencyMs }: RingFacts): Finding[] {
  const ring = `The ring of "${topic}"`;
  const set = (key: string, value: number): string => `On the members, set ringbuffer.${topic}.${key} to ${value}.`;
  return [
    judge(
      'capacity',
      `${ring} holds ${capacity} messages.`,
      capacity < CAPACITY_MIN && ['warning', `A small ring limits the batches in flight. ${set('capacity', 10_000)}`],
    ),
    judge(
      'time-to-live',
      `${ring} has ${hasTimeToLive ? 'a' : 'no'} time-to-live.`,
      hasTimeToLive && ['problem', `Messages that expire fail their algorithms. ${set('time-to-live-seconds', 0)}`],
    ),
    judge(
      'write',
      `A ring like that of "${topic}" ${readsBack ? 'gave' : 'did not give'} back what was written.`,
      !readsBack && ['problem', "Look in the members' logs for a restart, a merge or a lack of memory."],
    ),
    judge(
      'latency',
      `An append takes ${latencyMs.toFixed(1)} ms at the median.`,
      latencyMs > LATENCY_MS_MAX && ['warning', 'Run workers nearer to the members, or give the members more CPU.'],
    ),
  ];
}
