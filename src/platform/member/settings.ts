import { HEAP_ATTRIBUTE } from '../../grid/hazelcast/heap.ts';
import { BUFFER_ATTRIBUTE, sizingFor, type Sizing } from './sizing.ts';

export interface MemberSettingsOptions {
  clusterName: string;
  port: number;
  /** HOST:PORT of every member of the cluster, this one included. */
  addresses: string[];
  /** The address to bind, or a pattern such as `10.0.*.*`. Default: 127.0.0.1. */
  bind?: string;
  /** Sets only what keeps the member on its interface and offline. Default: false. */
  defaults?: boolean;
  /** The heap that the member announces, which sets the budget. */
  heapMb?: number;
  /** How many workers it is sized for. Default: Hazelcast's own sizes, which serve 800. */
  workers?: number;
}

const RECOMMENDED_PROPERTIES = {
  'hazelcast.wait.seconds.before.join': 0,
  // A lost host stalls calls for 10 s in place of a minute.
  'hazelcast.heartbeat.interval.seconds': 1,
  'hazelcast.max.no.heartbeat.seconds': 10,
  // A member that was cut off rejoins in seconds, where the cluster would be one short for up to five minutes.
  'hazelcast.merge.first.run.delay.seconds': 5,
  'hazelcast.merge.next.run.delay.seconds': 5,
  'hazelcast.shutdownhook.policy': 'GRACEFUL',
  // A write whose backup lags must not be reported as a success.
  'hazelcast.operation.fail.on.indeterminate.state': true,
};

const GUARDED = {
  'split-brain-protection-ref': 'majority',
  // The default would bring back what the majority removed while they were apart.
  'merge-policy': { 'class-name': 'DiscardMergePolicy' },
};

/** One member's configuration, in the shape of hazelcast.yaml. */
export function memberSettings(options: MemberSettingsOptions): { hazelcast: Record<string, unknown> } {
  const { clusterName, port, addresses, bind = '127.0.0.1', defaults = false, heapMb, workers } = options;
  const { capacity, bufferKb } = workers === undefined ? ({} as Partial<Sizing>) : sizingFor(workers);
  const isGuarded = !defaults && addresses.length >= 3;
  const attributes = Object.entries({ [HEAP_ATTRIBUTE]: heapMb, [BUFFER_ATTRIBUTE]: bufferKb }).filter(
    ([, value]) => value,
  );
  const off = (): object => ({ enabled: false });
  return {
    hazelcast: {
      'cluster-name': clusterName,
      'member-attributes': Object.fromEntries(attributes.map(([name, value]) => [name, { value: String(value) }])),
      properties: {
        'hazelcast.socket.bind.any': false,
        'hazelcast.phone.home.enabled': false,
        ...(!defaults && RECOMMENDED_PROPERTIES),
        ...(bufferKb && {
          'hazelcast.socket.client.receive.buffer.size': bufferKb,
          'hazelcast.socket.client.send.buffer.size': bufferKb,
        }),
      },
      network: {
        port: { port, 'auto-increment': false },
        interfaces: { enabled: true, interfaces: [bind] },
        join: {
          'auto-detection': off(),
          multicast: off(),
          'tcp-ip': addresses.length > 1 ? { enabled: true, 'member-list': addresses } : off(),
        },
      },
      ...(!defaults && { jet: off(), metrics: off() }),
      ...(isGuarded && splitBrainProtection(addresses.length)),
      // A topic's ring takes its capacity from the bare name, but its protection from the prefixed one.
      ringbuffer: {
        default: { ...(capacity && { capacity }), ...(isGuarded && GUARDED) },
        ...(isGuarded && { '_hz_rb_*': GUARDED }),
      },
    },
  };
}

/** Only a majority may serve, because a merge keeps one side's data and discards the other's. */
function splitBrainProtection(members: number): Record<string, unknown> {
  return {
    'split-brain-protection': { majority: { enabled: true, 'minimum-cluster-size': Math.floor(members / 2) + 1 } },
    ...Object.fromEntries(['map', 'multimap', 'list', 'queue'].map((kind) => [kind, { default: GUARDED }])),
  };
}
