import { DEFAULT_SETTINGS, type Settings } from '../src/core/settings.ts';
import { THRESHOLDS } from '../src/core/thresholds.ts';
import { sleep } from '../src/core/timing.ts';
import { HEAD_KEY } from '../src/engine/store/head.ts';
import { Store } from '../src/engine/store/store.ts';
import { Cluster } from './faults/cluster.ts';
import { faultyDelivery } from './faults/deliveries.ts';
import { FaultyNetwork } from './faults/network.ts';
import { Storm, type Fault } from './faults/storm.ts';
import { checkLeftovers } from './leftovers.ts';
import { notePaths, type Path } from './paths.ts';
import { drawProgram } from './programs/program.ts';
import { LIMIT_MS, loadApp } from './programs/tasks.ts';
import { Referee } from './referee.ts';
import { runErrand, type Errand } from './roles/client.ts';
import type { Deployment, DeploymentSetup } from './roles/deployment.ts';
import { deployFunctions } from './roles/functions.ts';
import { deployStanding } from './roles/standing.ts';
import { drawThresholds } from './thresholds.ts';
import { Fleet } from './world/fleet.ts';
import { Loop, ORIGIN_MS } from './world/loop.ts';
import { Random, scramble } from './world/random.ts';
import { STORAGE } from './world/storage.ts';
import { World } from './world/world.ts';

/** How long after the last fault every algorithm must have closed. */
const RECOVERY_MS_MAX = 300_000;
const READING_MS = 10_000;
const STEPS_MAX = 1_000_000;
/** The engine logs what a job throws and tries again, which would hide a mistake in its code. */
const MISTAKE = /Cannot read|is not a function|is not iterable|Invalid array|JSON/;

export interface Outcome {
  failure: unknown;
  faults: Map<Fault, number>;
  paths: Set<Path>;
  algorithms: string[];
  /** Of the time and size of every write. */
  fingerprint: number;
}

/** Runs the programs and the faults that a seed stands for. `trace` gets a line for each write, fault and log entry. */
export async function simulate(seed: number, trace?: (line: string) => void): Promise<Outcome> {
  const random = new Random(seed);
  const loop = new Loop();
  const note = (event: string): void => trace?.(`${(loop.now() - ORIGIN_MS).toFixed(1).padStart(9)} ${event}`);
  drawThresholds(random);
  const errands = drawErrands(random);
  const settings = drawSettings(random);
  const ringCapacity = random.pick([48, 96, 10_000]);
  const storm = new Storm(loop, random, note);
  const isCramped = random.chance(0.1);
  const heapBytes = (): number | undefined => (isCramped ? random.scale(5000, 2e6) : random.pick([undefined, 1e10]));
  const referee = new Referee(loop, storm, settings.limits, isCramped);
  const cluster = new Cluster(loop, ringCapacity, heapBytes());
  const paths = new Set<Path>();
  let fingerprint = 0;

  const network = new FaultyNetwork(loop, storm, cluster, (write) => {
    const { host, structure, method, args } = write;
    notePaths(write, paths);
    fingerprint = scramble(fingerprint ^ ((loop.now() - ORIGIN_MS) * 1000) ^ String(args[0]).length);
    if (structure.includes(':spills:') && method === 'set') referee.appended(args[1] as string);
    if (method === 'append') for (const item of args[0] as string[]) referee.appended(item);
    if (trace) note(`${host.name} ${method} ${structure} ${args.join(' ').replaceAll(/x{20,}|[^ -~]+/g, '…')}`);
  });
  const world = new World({
    loop,
    grid: cluster.grid,
    network,
    settings,
    heapBytes: 8 * (heapBytes() ?? Infinity),
    onSpawn(host) {
      if (storm.strikes('clock skew', host.name)) host.skewMs = random.integer(-8000, 8000);
    },
    onLog(host, message, fields) {
      if (trace) note(`${host.name} LOG ${message} ${JSON.stringify(fields)}`);
      if (MISTAKE.test(String(fields?.cause))) loop.fail(new Error(`${message}: ${String(fields?.cause)}`));
    },
  });
  const fleet = new Fleet(world, (worker) => loadApp(worker, referee, random), {
    stayMs: random.scale(20, 20_000),
    limitMs: 3 * LIMIT_MS + random.scale(1, 20_000),
  });
  const deployment = deploy(world, storm, fleet, referee);
  const { environment } = world.spawn('client').store;
  const inspector = new Store(cluster.grid, settings, environment);
  const unclosed = async (): Promise<string[]> =>
    (await Promise.all(inspector.shards().map((shard) => inspector.unclosed(shard)))).flat().map(({ id }) => id);

  async function play(): Promise<void> {
    await cluster.grid.map(`${inspector.prefix}:records`).listen(null, ({ value }) => value && referee.recorded(value));
    for (const { index, checkpoints } of inspector.shards())
      await checkpoints.listen(HEAD_KEY, ({ value }) => value && referee.pointed(index, value));
    const judgeHang = async (): Promise<void> => {
      const ids = await unclosed();
      // With replies of a few characters, a client can take minutes to read what has long been closed.
      if (ids.length === 0 && loop.now() - referee.readOutputsAt < READING_MS)
        cancel = loop.after(READING_MS, () => void judgeHang());
      else loop.fail(new Error(`It hangs. Still open: ${ids.join(', ')}.`));
    };
    let cancel = loop.after(storm.endsAt - loop.now() + RECOVERY_MS_MAX, () => void judgeHang());
    await Promise.all(errands.map((errand) => runErrand(world, deployment, referee, errand)));
    storm.end();
    while (loop.now() <= storm.startsUntil || (await unclosed()).length > 0) await sleep(loop, 100);
    referee.judgeOnEnds();
    deployment.stop();
    cancel();
    for (const shard of inspector.shards()) if ((await shard.ring.head()) > 0) storm.count('wrapped ring');
    // What a lost entry pointed to cannot be found again.
    if (!storm.lostEntries) await checkLeftovers(world, cluster.memory);
  }

  if (trace) note(JSON.stringify({ errands, settings, ringCapacity, THRESHOLDS }));
  const failure = await loop.run(play(), STEPS_MAX).catch((error: unknown) => error);
  return { failure, faults: storm.fired, paths, algorithms: referee.outcomes, fingerprint };
}

function drawErrands(random: Random): Errand[] {
  return Array.from({ length: random.pick([1, 1, 1, 2, 2, 3]) }, (_, i) => ({
    id: `algorithm-${i}`,
    program: drawProgram(random),
    hasOnEnd: random.chance(0.25),
    isBare: random.chance(0.15),
    priority: random.integer(1, 2),
    startAfterMs: random.scale(1, 1500),
    terminateAfterMs: random.chance(0.12) ? random.scale(5, 3000) : undefined,
  }));
}

function drawSettings(random: Random): Settings {
  const topic = { name: 'drey', count: random.pick([1, 1, 1, 2]), readBatchSize: random.pick([1, 3, 1000]) };
  const limits = random.chance(0.03) ? { maxTasks: random.integer(5, 30), maxDepth: random.integer(2, 5) } : undefined;
  const storage = random.pick([STORAGE, undefined]);
  return { ...DEFAULT_SETTINGS, ...(limits && { limits }), storage, topic, mode: random.pick(['priority', 'random']) };
}

function deploy(world: World, storm: Storm, fleet: Fleet, referee: Referee): Deployment {
  const { random } = storm;
  const deliver = faultyDelivery(world.loop, storm, async (batch, onBlocked) => {
    const end = await fleet.run(batch, onBlocked);
    if (end.type === 'died' || end.type === 'overran') referee.died(batch);
    return end;
  });
  const pace = { sliceMs: random.pick([20, 100, 500]), batchMsMin: random.pick([0, 50]) };
  const isBrief = random.chance(0.4);
  const setup: DeploymentSetup = {
    world,
    workers: { size: random.integer(1, 5), pace, deliver, cancel: (invocation) => fleet.cancel(invocation) },
    lifeMs: () => (isBrief ? random.scale(storm.isOver ? 3000 : 150, 6000) : 60_000),
    sweepMs: random.scale(1500, 6000),
  };
  return random.chance(0.5) ? deployFunctions(setup) : deployStanding(setup, random.integer(1, 2));
}
