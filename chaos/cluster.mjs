import { createWriteStream, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connectHazelcast } from '../dist/grid/hazelcast/hazelcast-grid.js';
import { MemberProcess } from '../dist/platform/member/member-process.js';
import { memberSettings } from '../dist/platform/member/settings.js';
import { until } from './until.mjs';

/** Members with the recommended settings, which can be stopped and started one by one. */
export class Cluster {
  constructor({ java, jar, flags, addresses, folder, watchdog }) {
    Object.assign(this, { java, jar, flags, addresses, folder, watchdog });
    this.members = new Map();
  }

  /** Starts those that are not running, and waits until all form one cluster in which every partition has its backup. */
  async mend() {
    for (const address of this.addresses.filter((one) => !this.members.has(one))) {
      const member = this.start(address);
      // Members that start together can each found a cluster.
      if (this.members.size === 1) await member.ready(1);
    }
    await until('a whole cluster', async () => {
      const reports = await Promise.all(this.addresses.map(healthOf));
      return reports.every(({ clusterSize, clusterSafe }) => clusterSize === this.addresses.length && clusterSafe);
    });
  }

  signal(address, name) {
    this.members.get(address).child.kill(name);
  }

  kill(addresses = [...this.members.keys()]) {
    for (const address of addresses) this.signal(address, 'SIGKILL');
    return Promise.all(addresses.map((address) => this.members.get(address).exited));
  }

  /** Returns a test of whether the member has logged this text since now. */
  watchLog(address, text) {
    let log = '';
    this.members.get(address).child.stderr.on('data', (chunk) => (log += chunk));
    return () => log.includes(text);
  }

  /** Tries these members in order, or else any. Given just one, the client talks through it alone. */
  connect(...members) {
    const network = { clusterMembers: members[0] ? members : this.addresses, smartRouting: members.length !== 1 };
    const properties = { 'hazelcast.client.shuffle.member.list': members.length === 0 };
    return connectHazelcast({ config: { network, properties }, connectTimeoutMs: 60_000 });
  }

  start(address) {
    const [bind, port] = address.split(':');
    const settings = memberSettings({ clusterName: 'dev', port: Number(port), addresses: this.addresses, bind });
    settings.hazelcast.network['rest-api'] = { enabled: true, 'endpoint-groups': { HEALTH_CHECK: { enabled: true } } };
    const file = join(this.folder, `member-${port}.yaml`);
    writeFileSync(file, JSON.stringify(settings, null, 2));
    const args = [...this.flags, '-XX:-UsePerfData', `-Dhazelcast.config=${file}`, '-cp', this.jar];
    args.push('com.hazelcast.core.server.HazelcastMemberStarter');
    const member = new MemberProcess(this.java.command, args, this.folder, Number(port));
    member.child.stderr.pipe(createWriteStream(join(this.folder, `member-${port}.log`), { flags: 'a' }));
    this.watchdog.guard(member.child.pid, member.exited);
    this.members.set(address, member);
    void member.exited.then(() => this.members.delete(address));
    return member;
  }
}

async function healthOf(address) {
  return (await fetch(`http://${address}/hazelcast/health`, { signal: AbortSignal.timeout(5000) })).json();
}

/** The address of the member that holds a topic's ring. */
export function ringOwner({ client }, topic) {
  const partitions = client.getPartitionService();
  const owner = partitions.getPartitionOwner(partitions.getPartitionId(`_hz_rb_${topic}`));
  const members = client.getCluster().getMembers();
  return members.find(({ uuid }) => uuid.equals(owner)).address.toString();
}
