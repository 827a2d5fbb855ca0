import { afterEach, expect, it, vi } from 'vitest';
import { resolveConfig } from '../../../src/platform/config/config.ts';
import { Functions } from '../../../src/hosts/lambda/functions.ts';
import { pollerHandler, terminatorHandler, workerHandler } from '../../../src/hosts/lambda/index.ts';
import { lambdaService } from '../../../src/hosts/lambda/service.ts';
import { describeOnMember, memberAddress, uniqueName } from '../../support/member.ts';
import * as app from './app.ts';

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

function captureJson(stream: NodeJS.WriteStream) {
  const lines: any[] = [];
  vi.spyOn(stream, 'write').mockImplementation(
    (text) => !String(text).startsWith('{') || lines.push(JSON.parse(String(text))) > 0,
  );
  return lines;
}

describeOnMember('the functions', () => {
  it('write the backlog with no poller up, then failures and ends', async () => {
    const env = { DREY_HAZELCAST: memberAddress(), DREY_TOPIC_NAME: uniqueName('metrics') };
    const { settings, hazelcast } = await resolveConfig({}, env);
    const functions = { poller: 'shop-prod-poller', worker: 'worker', terminator: 'terminator' };
    vi.stubEnv(
      'DREY_DEPLOYMENT',
      JSON.stringify({ settings, hazelcast, functions, workers: 2, workerTimeoutMs: 60_000 }),
    );
    const context = { getRemainingTimeInMillis: () => 60_000 };
    const handlers = { worker: workerHandler({ app }), terminator: terminatorHandler() };
    vi.spyOn(Functions.prototype, 'wakePoller').mockResolvedValue();
    vi.spyOn(Functions.prototype, 'concurrency').mockResolvedValue({ unreserved: Infinity });
    vi.spyOn(Functions.prototype, 'invoke').mockImplementation(async (name, event) => ({
      failed: false,
      payload: await handlers[name as keyof typeof handlers](event, context),
    }));
    const [metrics, logs] = [captureJson(process.stdout), captureJson(process.stderr)];

    const service = await lambdaService(app)();
    for (const task of ['flaky', 'doomed']) await service.start({ task, id: task, input: null });
    await handlers.terminator({}, context);
    expect(metrics).toMatchObject([{ Deployment: 'shop-prod', TasksQueued: 2, TasksRunning: 0, AlgorithmsRunning: 2 }]);

    await pollerHandler()({}, context);
    const sum = (name: string) => metrics.reduce((total, line) => total + (line[name] ?? 0), 0);
    expect(['TasksCompleted', 'AttemptsFailed', 'AlgorithmsCompleted', 'AlgorithmsFailed'].map(sum)).toEqual([
      1, 2, 1, 1,
    ]);
    for (const { _aws, Deployment: _, ...values } of metrics) {
      const Metrics = Object.keys(values).map((Name) => ({ Name, Unit: 'Count' }));
      const CloudWatchMetrics = [{ Namespace: 'Drey', Dimensions: [['Deployment']], Metrics }];
      expect(_aws).toEqual({ Timestamp: expect.any(Number), CloudWatchMetrics });
    }
    const taskId = expect.stringMatching(/^\w{26}$/);
    expect(logs.filter(({ algorithmId }) => algorithmId === 'doomed')).toMatchObject([
      { level: 'warn', message: 'An attempt failed', task: 'doomed', taskId, attempt: 1, cause: 'never' },
      { level: 'error', message: 'An algorithm ended', status: 'FAILED', taskId, cause: 'never' },
    ]);
  });
});
