export type AlgorithmStatus = 'STARTED' | 'COMPLETED' | 'TERMINATED' | 'TIMEOUT' | 'FAILED';

/** A task that ended its algorithm, or the engine's own reason for ending it. */
export interface ErrorTask {
  id: string;
  name: string;
  status: 'FAILED' | 'TIMEOUT';
  attempts: number;
  message: string;
  stack: string;
}

/** An algorithm at one moment. */
export interface AlgorithmState<Result = unknown> {
  id: string;
  /** The name of the initial task. */
  task: string;
  status: AlgorithmStatus;
  /** 1 goes before 2. */
  priority: number;
  /** Null until the status is COMPLETED. */
  result: Result | null;
  tasksAdded: number;
  tasksCompleted: number;
  /** Tasks that wait for a worker, a retry or a join. */
  tasksQueued: number;
  /** Tasks that workers are running now. */
  tasksRunning: number;
  /** Those of the completed tasks whose value came from their `fallback`. */
  tasksRecovered: number;
  errorTasks: ErrorTask[];
  timeOfProcessingMs: number;
  /** Why workers cannot be started for it. Present only while that is so, and the status is STARTED. */
  warning?: string;
}

/** A process, or a Lambda function, that runs tasks. */
export interface WorkerStats {
  id: string;
  /** How many invocations it can run at once. */
  totalCores: number;
  /** How many it runs now. */
  workingCores: number;
  tasksCompleted: number;
}
