import { execFileSync, spawnSync } from 'node:child_process';
import { readlinkSync } from 'node:fs';

const HOSTS = ['127.0.0.11', '127.0.0.12', '127.0.0.13'];

const namespace = () => readlinkSync('/proc/self/ns/net');
const nft = (rules) => execFileSync('nft', ['-f', '-'], { input: rules });

/**
 * Runs this program again in a network namespace that has loopback alone, so that its firewall rules touch nothing else.
 * It returns only there, with an address for each member.
 */
export function enterNamespace() {
  const outer = process.env.CHAOS_OUTER_NAMESPACE;
  if (outer === undefined || outer === namespace()) {
    const env = { ...process.env, CHAOS_OUTER_NAMESPACE: namespace() };
    const { status, error } = spawnSync('unshare', ['-rn', ...process.argv], { env, stdio: 'inherit' });
    if (error) console.error('A partition needs Linux, with unshare, ip and nft. Leave it out with --faults.');
    process.exit(status ?? 1);
  }
  execFileSync('ip', ['link', 'set', 'lo', 'up']);
  for (const host of HOSTS) execFileSync('ip', ['address', 'add', `${host}/8`, 'dev', 'lo']);
  nft('add table ip chaos\nadd chain ip chaos input { type filter hook input priority 0; }');
  return HOSTS;
}

/** Drops all packets between one member and the others. Clients still reach both sides. Returns what heals it. */
export function isolate(host) {
  const others = `{ ${HOSTS.filter((other) => other !== host).join()} }`;
  nft(`add rule ip chaos input ip saddr ${host} ip daddr ${others} drop
       add rule ip chaos input ip saddr ${others} ip daddr ${host} drop`);
  return () => nft('flush chain ip chaos input');
}
