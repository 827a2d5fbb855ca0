import { fileURLToPath } from 'node:url';
import { isDreyError } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import type { AlgorithmState, WorkerStats } from '../../core/protocol/state.ts';
import { nameOfOnEnd, requestOf, type Service } from '../../engine/service/service.ts';
import { refuseCallFromLoadingApp } from '../../platform/app/loading.ts';
import { asTask, type Task } from '../../tasks/task.ts';
import { algorithmOf, type Algorithm } from './algorithm.ts';

/** Each of these wins over its `DREY_*` variable, and that over the file. */
export interface ManagerOptions {
  /** A YAML file of settings. Default: `DREY_CONFIG`, or `drey.yaml` in the working directory if there is one. */
  config?: string | URL;
  /** The module whose exported tasks this process runs. Without it the manager is a mere client. */
  app?: string | URL;
  /** `HOST:PORT` of a member, or the Hazelcast client's own configuration. Default: none, so the engine is embedded. */
  hazelcast?: string | Record<string, unknown>;
  /** The HTTP API of a deployment or of `drey dev`, in place of `app` and `hazelcast`. */
  url?: string | URL;
  /** The deployment's bearer token. Default: `DREY_API_TOKEN`. */
  token?: string;
  /** How many invocations run at once. Default: the number of cores. */
  workers?: number;
  /** In place of `workers`: the pool is the cores less these, and at least 1. Default: 0. */
  idleCores?: number;
  /** The least that is logged, by this whole process and its workers. Default: `info`. */
  logLevel?: 'debug' | 'info' | 'warn' | 'error' | 'silent';
  /** A topic serves one app. Defaults: the name `drey`, one topic, 1,000 messages a read. */
  topic?: { name?: string; count?: number; readBatchSize?: number };
  /** Whether workers go to algorithms by priority or at random. Default: `priority`. */
  mode?: 'priority' | 'random';
  /** How long an ended algorithm is kept. Default: 24 hours. */
  retentionMs?: number;
  /** `s3://bucket/prefix`, or a folder that all workers see: for large data, and for starts and final states. Default: none on a cluster, and a temporary folder when embedded. */
  storage?: string;
  /** The runaway guard. Defaults: 100,000,000 tasks, 200,000 deep. */
  limits?: { maxTasks?: number; maxDepth?: number };
}

export interface SolveOptions<Result = unknown> {
  /** Default: a new ULID. The same id with the same task and input gives the existing algorithm. */
  id?: string;
  /** 1 goes before 2, and equal priorities share workers. Default: 1. */
  priority?: number;
  /** A task of the app. It starts as an algorithm of its own, on this one's final state, however this one ends. */
  onEnd?: (state: AlgorithmState<Result>) => Task;
}

const OPTIONS = [
  'config',
  'app',
  'hazelcast',
  'url',
  'token',
  'workers',
  'idleCores',
  'logLevel',
  'topic',
  'mode',
  'retentionMs',
  'storage',
  'limits',
];

/** Starts algorithms and follows them. */
export class AlgorithmManager {
  readonly #service: Service;

  private constructor(service: Service) {
    this.#service = service;
  }

  static async create(options: ManagerOptions = {}): Promise<AlgorithmManager> {
    refuseCallFromLoadingApp();
    refuseUnknownOptions(options, OPTIONS, 'AlgorithmManager.create');
    const { app, topic, limits } = options;
    refuseUnknownOptions(topic ?? {}, ['name', 'count', 'readBatchSize'], 'topic');
    refuseUnknownOptions(limits ?? {}, ['maxTasks', 'maxDepth'], 'limits');
    // Loaded here, so that an app, which only defines tasks, does not pay for the engine.
    const { openService } = await import('./open.ts');
    const path = app instanceof URL || app?.startsWith?.('file:') ? fileURLToPath(app) : app;
    return new AlgorithmManager(await openService({ ...options, app: path }));
  }

  /** Starts an algorithm from its initial task. It resolves once the algorithm is recorded, not when it ends. */
  async solveAlgorithm<Result>(
    task: Task<Result>,
    options: SolveOptions<NoInfer<Result>> = {},
  ): Promise<Algorithm<Result>> {
    const planned = asTask(task, 'solveAlgorithm');
    refuseUnknownOptions(options, ['id', 'priority', 'onEnd'], 'solveAlgorithm');
    const request = { ...options, ...requestOf(planned), onEnd: nameOfOnEnd(options.onEnd) };
    return algorithmOf(this.#service, (await this.#service.start(request)).state.id);
  }

  /** Undefined if there is none with this id. */
  async getAlgorithm<Result = unknown>(id: string): Promise<Algorithm<Result> | undefined> {
    try {
      return algorithmOf(this.#service, (await this.#service.state(id)).id);
    } catch (error) {
      if (isDreyError(error, 'NOT_FOUND')) return undefined;
      throw error;
    }
  }

  /** Those that are running or retained, newest first. */
  async getAllAlgorithms(): Promise<Algorithm[]> {
    const algorithms: Algorithm[] = [];
    let cursor: string | undefined;
    do {
      const page = await this.#service.list({ cursor });
      for (const { id } of page.algorithms) algorithms.push(algorithmOf(this.#service, id));
      cursor = page.next ?? undefined;
    } while (cursor !== undefined);
    return algorithms;
  }

  /** Resolves once the algorithm's data is gone. */
  async terminateAlgorithm(id: string): Promise<void> {
    await this.#service.terminate(id);
  }

  /** Terminates all that are running, and resolves once their data is gone. */
  async terminateAlgorithms(): Promise<void> {
    await this.#service.terminateAll();
  }

  getWorkers(): Promise<WorkerStats[]> {
    return this.#service.workers();
  }

  /** Stops this process's workers. Embedded algorithms end with it; those on a cluster go on under other workers. */
  close(): Promise<void> {
    return this.#service.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
