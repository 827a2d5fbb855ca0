/** Stands in for Node's, whose first use slows every promise of the process. No program nests locks or transactions. */
export class AsyncLocalStorage {
  run<Result>(_store: unknown, body: (...args: unknown[]) => Result, ...args: unknown[]): Result {
    return body(...args);
  }

  getStore(): undefined {
    return undefined;
  }
}
