import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import * as z from 'zod';
import { answerQuestion, workerValidator, type Question } from '../../../src/hosts/lambda/worker-validator.ts';
import { defineTask } from '../../../src/index.ts';
import { Catalog } from '../../../src/tasks/catalog.ts';
import { encodeValue } from '../../../src/tasks/values/codec.ts';

const catalog = new Catalog(
  {
    plain: defineTask({ name: 'plain', retries: 7, process: () => 1 }),
    typed: defineTask({ name: 'typed', retries: 8, input: z.number(), process: () => 1 }),
  },
  'The app',
);
const [NUMBER, TEXT] = [encodeValue(1, 'input'), encodeValue('one', 'input')];

beforeEach(() => {
  vi.stubEnv('DREY_DEPLOYMENT', '{"settings":{},"functions":{"worker":"worker"}}');
  vi.stubEnv('DREY_APP_REVISION', 'new');
});
afterEach(() => void vi.unstubAllEnvs());

function setUp(revision = 'new') {
  const invoke = vi.fn(async (_name: string, event: unknown) => {
    const answer = JSON.stringify(await answerQuestion(catalog, event as Question));
    return { failed: false, payload: JSON.parse(answer.replace('"new"', `"${revision}"`)) };
  });
  const throttle = () => invoke.mockRejectedValue(Object.assign(new Error(), { name: 'TooManyRequestsException' }));
  return { invoke, throttle, validator: workerValidator({ invoke }) };
}

it('refuses what the app refuses, and asks once for what does not change', async () => {
  const { invoke, validator } = setUp();
  expect(await validator.check('plain', TEXT)).toMatchObject({ retries: 7 });
  expect(await validator.tasks()).toEqual(catalog.summaries());
  expect(await validator.kinds()).toMatchObject([{ retries: 7 }, { retries: 8 }]);
  expect(invoke).toHaveBeenCalledOnce();
  await expect(validator.check('typed', TEXT)).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  await expect(validator.check('other', TEXT)).rejects.toMatchObject({ code: 'UNKNOWN_TASK' });
  expect(await validator.check('typed', NUMBER)).toMatchObject({ retries: 8 });
});

it('does not keep an answer from another revision of the app', async () => {
  const { invoke, validator } = setUp('old');
  await validator.kinds();
  await validator.kinds();
  expect(invoke).toHaveBeenCalledTimes(2);
});

it('takes a start on trust while the worker is throttled, with what it knows already', async () => {
  const [cold, warm] = [setUp(), setUp()];
  await warm.validator.tasks();
  for (const { throttle } of [cold, warm]) throttle();
  expect(await cold.validator.check('other', TEXT)).toMatchObject({ name: 'other' });
  await expect(cold.validator.kinds()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  expect(await warm.validator.check('typed', TEXT)).toMatchObject({ retries: 8 });
  await expect(warm.validator.check('other', TEXT)).rejects.toMatchObject({ code: 'UNKNOWN_TASK' });
});

it('gives the cause if the worker fails', async () => {
  const { invoke, validator } = setUp();
  invoke.mockResolvedValue({ failed: true, payload: { errorMessage: 'No key' } });
  await expect(validator.check('plain', TEXT)).rejects.toThrow('No key');
});
