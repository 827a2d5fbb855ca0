import type { Command } from 'commander';
import type { AlgorithmDetails, RunningTask } from '../../engine/service/service.ts';
import { followOutputs } from '../../hosts/library/algorithm.ts';
import { withCluster, type ConnectionOptions } from '../connection.ts';
import { jsonOption, withTargetOptions, type JsonOption } from '../options.ts';
import { inline, printResult, printResults, table } from '../output.ts';
import { clip, describeCount, describeSeconds, describeState } from '../report.ts';

const CELL_LENGTH_MAX = 200;

export function addOutputs(program: Command): void {
  const command = program
    .command('outputs')
    .description("print an algorithm's outputs as JSON Lines, and follow it to its end")
    .argument('<ID>', "the algorithm's id");
  withTargetOptions(command).action(outputs);
}

function outputs(id: string, options: ConnectionOptions): Promise<void> {
  return withCluster(options, async (service) => {
    // Refuses an unknown id as such. From here on, a missing algorithm has been lost.
    await service.state(id);
    await printResults(followOutputs(service, id));
  });
}

export function addInspect(program: Command): void {
  const command = program
    .command('inspect')
    .description('print what an algorithm is running, what has failed, and where its time has gone')
    .argument('<ID>', "the algorithm's id");
  withTargetOptions(command).addOption(jsonOption('print the details as one line of JSON')).action(inspect);
}

const RUNNING: Record<string, (task: RunningTask) => string> = {
  RUNNING: ({ name }) => inline(name),
  ID: ({ id }) => inline(id),
  ATTEMPT: ({ attempt }) => String(attempt),
  TIME: ({ runningMs }) => describeSeconds(runningMs),
  INPUT: ({ input }) => clip(input, CELL_LENGTH_MAX),
};

const RECOVERED: Record<string, (task: AlgorithmDetails['recovered'][number]) => string> = {
  RECOVERED: ({ name }) => inline(name),
  ID: ({ id }) => inline(id),
  ATTEMPTS: ({ attempts }) => String(attempts),
  INPUT: ({ input }) => clip(input, CELL_LENGTH_MAX),
  CAUSE: ({ message }) => clip(message, CELL_LENGTH_MAX),
};

const WORK: Record<string, (work: AlgorithmDetails['work'][number]) => string> = {
  TASK: ({ name }) => inline(name),
  COMPLETED: ({ completed }) => describeCount(completed),
  BUSY: ({ busyMs }) => describeSeconds(busyMs),
};

function inspect(id: string, options: ConnectionOptions & JsonOption): Promise<void> {
  return withCluster(options, async (service) => {
    const details = await service.details(id);
    if (options.json) return printResult(JSON.stringify(details));
    const { running, recovered, work, failedInputs, outputs: emitted } = details;
    const newest = emitted.newest.map((output) => clip(output, CELL_LENGTH_MAX));
    const sections = [
      describeState(await service.state(id), failedInputs),
      running.length > 0 && table(RUNNING, running),
      recovered.length > 0 && table(RECOVERED, recovered),
      work.length > 0 && table(WORK, work),
      newest.length > 0 &&
        [`OUTPUTS, the last ${newest.length} of ${describeCount(emitted.count)}`, ...newest].join('\n'),
    ];
    printResult(sections.filter(Boolean).join('\n\n'));
  });
}
