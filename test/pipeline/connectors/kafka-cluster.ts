import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { FaultyProxy, type Aim, type Fault } from '../../support/faulty-proxy.ts';
import { cachedFolder, classPathOf, JVM_FLAGS, run, startServer } from '../../support/java-server.ts';

/** It may do anything. Every other user needs ACLs. */
export const SASL = { mechanism: 'PLAIN', username: 'drey', password: 'right-secret' } as const;
const USERS = [SASL.username, 'reader', 'writer', 'copier'];
const KEY_PASSWORD = 'only-for-tests';

export interface JavaRecord {
  key?: string | null;
  value: string | null;
  timestampMs?: number;
  headerList?: [string, string | null][];
}

/** What kafka-cluster.java obeys. Orders about a partition are about partition 0. */
interface Orders {
  create: {
    topic: string;
    replicas: number[][];
    timestampType?: 'LogAppendTime';
    bytesMax?: number;
    replaces?: boolean;
  };
  produce: { topic: string; records: JavaRecord[]; codec?: string };
  consume: { topic: string };
  trim: { topic: string; offset: number };
  commit: { topic: string; group: string; offset: number };
  move: { topic: string; replicas: number[] };
  /** A name that ends in a hyphen is a prefix. */
  allow: { user: string; operation: string; type: string; name: string };
  scram: { mechanism: string; username: string; password: string };
  stop: { broker: number };
  /** Returns once every replica has caught up. */
  start: { broker: number };
  /** Those that TLS clients have sent since this was last asked. */
  serverNames: object;
}

export async function obtainKafka() {
  const jars = await classPathOf('kafka', ['org.apache.kafka:kafka_2.13:4.1.2', 'org.slf4j:slf4j-simple:1.7.36']);
  const source = join(import.meta.dirname, 'kafka-cluster.java');
  const keys = `-keystore keys.p12 -storepass ${KEY_PASSWORD} -alias test`;
  const commands = [
    `-genkeypair ${keys} -keyalg EC -validity 36500 -dname CN=test -ext san=dns:localhost,ip:127.0.0.1`,
    `-exportcert ${keys} -rfc -file certificate.pem`,
  ];
  const built = await cachedFolder('kafka-cluster', [jars, readFileSync(source), commands].join(), async (cwd) => {
    await run('javac', ['-proc:none', '-cp', jars, '-d', cwd, source]);
    for (const command of commands) await run('keytool', command.split(' '), { cwd });
  });
  return { classPath: `${built}:${jars}`, built };
}

async function freePorts(count: number) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** Matches the first request of each kind. Its length, kind, version and number come before our name. */
function firstTries() {
  const seen = new Set<number>();
  return (chunk: Buffer) => {
    if (chunk.toString('latin1', 14, 18) !== 'drey') return false;
    const kind = chunk.readInt16BE(4);
    return !seen.has(kind) && Boolean(seen.add(kind));
  };
}

/** Stands before every broker, and gives out its own ports for theirs. */
class KafkaProxy extends FaultyProxy {
  static async before(brokerPorts: number[]) {
    const proxy = new KafkaProxy();
    const ports = await Promise.all(brokerPorts.map((port) => proxy.add(port)));
    const onWire = (port: number) => `127.0.0.1${String.fromCharCode(0, 0, port >> 8, port & 255)}`;
    const swap = (text: string, port: number, i: number) => text.split(onWire(port)).join(onWire(ports[i]!));
    proxy.port = ports[0]!;
    proxy.rewrite = (chunk) => Buffer.from(brokerPorts.reduce(swap, chunk.toString('latin1')), 'latin1');
    return proxy;
  }

  /** The shared suite aims at first tries by their HTTP request line, which Kafka has not. */
  override spoil(fault: Fault, aim: Aim = {}) {
    return super.spoil(fault, aim.request ? { ...aim, request: firstTries() } : aim);
  }
}

export type Cluster = Awaited<ReturnType<typeof startKafka>>;

/** Brokers 1 and 2. Each has an open listener, one that asks for SASL, and one for mutual TLS. */
export async function startKafka({ classPath, built }: Awaited<ReturnType<typeof obtainKafka>>) {
  const folder = mkdtempSync(join(tmpdir(), 'drey-kafka-'));
  const [controller, steering, ...ports] = await freePorts(8);
  const [open, guarded, secure] = [0, 2, 4].map((at) => ports.slice(at, at + 2)) as number[][];
  const addressesOf = (all: number[]) => all.map((port) => `127.0.0.1:${port}`);
  const addresses = {
    brokers: addressesOf(open!),
    guarded: addressesOf(guarded!),
    secure: [`localhost:${secure![0]}`, `127.0.0.1:${secure![1]}`],
  };

  const login = 'sasl.jaas.config=org.apache.kafka.common.security';
  const shared = `controller.quorum.voters=0@127.0.0.1:${controller}
controller.listener.names=CONTROLLER
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,GUARDED:SASL_PLAINTEXT,SECURE:SSL,CONTROLLER:PLAINTEXT
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:${SASL.username}
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
listener.name.guarded.plain.${login}.plain.PlainLoginModule required ${USERS.map((user) => `user_${user}="${SASL.password}"`).join(' ')};
listener.name.guarded.scram-sha-256.${login}.scram.ScramLoginModule required;
listener.name.guarded.scram-sha-512.${login}.scram.ScramLoginModule required;
ssl.keystore.location=${built}/keys.p12
ssl.keystore.password=${KEY_PASSWORD}
ssl.truststore.location=${built}/certificate.pem
ssl.truststore.type=PEM
ssl.client.auth=required
principal.builder.class=Cluster$Principals
offsets.topic.replication.factor=2
offsets.topic.num.partitions=2
transaction.state.log.replication.factor=2
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=2
auto.create.topics.enable=false
auto.leader.rebalance.enable=false
log.retention.ms=-1
log.cleaner.dedupe.buffer.size=2097152
broker.heartbeat.interval.ms=200
broker.session.timeout.ms=3000
replica.fetch.backoff.ms=50
replica.fetch.wait.max.ms=100
num.network.threads=1
num.io.threads=2
`;
  const roles = [
    `process.roles=controller\nlisteners=CONTROLLER://127.0.0.1:${controller}`,
    ...[0, 1].map((i) => {
      const plain = `PLAINTEXT://${addresses.brokers[i]},GUARDED://${addresses.guarded[i]}`;
      return `process.roles=broker
listeners=${plain},SECURE://127.0.0.1:${secure![i]}
advertised.listeners=${plain},SECURE://${addresses.secure[i]}`;
    }),
  ];
  for (const [id, role] of roles.entries())
    writeFileSync(join(folder, `${id}.properties`), `${shared}node.id=${id}\nlog.dirs=${folder}/${id}\n${role}\n`);

  const java = [...JVM_FLAGS, '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn', '-cp', classPath];
  const main = ['Cluster', folder, addresses.brokers.join(), String(steering)];
  const stop = await startServer('java', [...java, ...main], /The cluster is up/);
  return {
    ...addresses,
    proxy: () => KafkaProxy.before(open!),
    tls: {
      ca: readFileSync(join(built, 'certificate.pem')),
      pfx: readFileSync(join(built, 'keys.p12')),
      passphrase: KEY_PASSWORD,
    },
    async java<Order extends keyof Orders>(this: void, order: Order, given: Orders[Order]) {
      const response = await fetch(`http://127.0.0.1:${steering}/${order}`, {
        method: 'POST',
        body: JSON.stringify(given),
      });
      const answer = await response.json();
      if (!response.ok) throw new Error(String(answer));
      return answer as Order extends 'consume' ? Required<JavaRecord>[] : unknown;
    },
    async stop() {
      await stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
