import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { classPathOf, JVM_FLAGS, run, startServer } from '../../support/java-server.ts';

export const obtainKafka = () =>
  classPathOf('kafka', ['org.apache.kafka:kafka_2.13:4.1.2', 'org.slf4j:slf4j-simple:1.7.36']);

export const SASL = { mechanism: 'PLAIN', username: 'drey', password: 'right-secret' } as const;

export async function freeAddresses(count: number) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const addresses = servers.map((server) => `127.0.0.1:${(server.address() as AddressInfo).port}`);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return addresses;
}

/** One broker, with an open listener and one that asks for `SASL`. Returns the function that stops it. */
export async function startKafka(classPath: string, [open, guarded, controller]: string[]) {
  const folder = mkdtempSync(join(tmpdir(), 'drey-kafka-'));
  const file = join(folder, 'server.properties');
  writeFileSync(
    file,
    `log.dirs=${folder.replaceAll('\\', '/')}/data
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@${controller}
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://${open},GUARDED://${guarded},CONTROLLER://${controller}
advertised.listeners=PLAINTEXT://${open},GUARDED://${guarded}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,GUARDED:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT
sasl.enabled.mechanisms=PLAIN
listener.name.guarded.plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required user_${SASL.username}="${SASL.password}";
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
auto.create.topics.enable=false
log.cleaner.dedupe.buffer.size=8388608
`,
  );
  const java = [...JVM_FLAGS, '-cp', classPath];
  await run('java', [...java, 'kafka.tools.StorageTool', 'format', '-t', 'ZHJleS1rYWZrYS10ZXN0cw', '-c', file]);
  const stop = await startServer('java', [...java, 'kafka.Kafka', file], /Kafka Server started/);
  return async () => {
    await stop();
    rmSync(folder, { recursive: true, force: true });
  };
}
