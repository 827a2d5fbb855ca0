import { type Command, InvalidArgumentError, Option } from 'commander';

export interface JsonOption {
  json?: boolean;
}

export const APP_HELP = 'a .ts, .js or .mjs module that exports tasks';

export function jsonOption(description = 'print the state as one line of JSON'): Option {
  return new Option('--json', description);
}

export function hazelcastOption(): Option {
  return new Option('--hazelcast <HOST:PORT>', 'a member of the cluster (or DREY_HAZELCAST)');
}

/** Adds the options that name a cluster or a deployment, for a command that runs no tasks itself. */
export function withTargetOptions(command: Command): Command {
  return command
    .addOption(hazelcastOption())
    .option('--url <URL>', 'a deployment, or "drey dev" (or DREY_URL)')
    .option('--token <TOKEN>', "the deployment's token; DREY_API_TOKEN keeps it out of the list of processes");
}

/** Adds the options that size the local pool and name its cluster, for a command that runs an app. */
export function withPoolOptions(command: Command): Command {
  return command
    .option('--workers <N>', 'how many invocations run at once (or DREY_WORKERS)', wholeNumber(1))
    .option('--idle-cores <N>', 'or else, how many cores to leave free (or DREY_IDLE_CORES)', wholeNumber(0))
    .addOption(hazelcastOption());
}

/** A parser for an option's value. */
export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text: string): number => {
    const value = /^\d+$/.test(text.trim()) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
    throw new InvalidArgumentError(`Give a whole number, ${range}.`);
  };
}
