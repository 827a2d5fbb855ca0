import { describe, expect, test } from 'vitest';
import { childrenOf, rootOf, T1 } from '../../examples/uts-tree.ts';
import { drey } from '../support/cli.ts';
import { describeOnMember, memberAddress, uniqueName } from '../support/member.ts';

// UTS adds a task for each node, and one more for the join of each node that is no leaf.
const CASES = [
  { task: 'hello-world', input: { waitMs: 20 }, result: 10, tasks: 12 },
  { task: 'uts', input: { tree: 'T1', d: 4 }, result: { nodes: 944, leaves: 744, depth: 4 }, tasks: 1144 },
  { task: 'uts', input: { tree: 'T1', d: 6 }, result: { nodes: 16_000, leaves: 12_839, depth: 6 }, tasks: 19_161 },
  { task: 'uts', input: { tree: 'T3', b: 20 }, result: { nodes: 6213, leaves: 5438, depth: 67 }, tasks: 6988 },
  { task: 'n-queens', input: { n: 12 }, result: 14_200, tasks: 758 },
  { task: 'n-queens', input: { n: 2 }, result: 0, tasks: 2 },
];

// A value that follows the weight closely makes the bound weak, and the greedy packing wrong.
const ITEMS = Array.from({ length: 24 }, (_, i) => 20 + ((i * i * 37 + i * 11) % 83)).map(
  (weight, i) => [weight, weight + 10 + (i % 3)] as const,
);
const CAPACITY = 555;

function optimumByDynamicProgramming() {
  const best = Array.from({ length: CAPACITY + 1 }, () => 0);
  for (const [weight, value] of ITEMS) {
    for (let room = CAPACITY; room >= weight; room--) best[room] = Math.max(best[room]!, best[room - weight]! + value);
  }
  return best[CAPACITY];
}

function testExamples(appOf: (task: string) => string, envOf: () => Record<string, string>) {
  async function run(task: string, input: unknown) {
    const args = ['run', appOf(task), task, '--input', JSON.stringify(input), '--workers', '2', '--json'];
    const { code, stdout, stderr } = await drey(args, { env: envOf() });
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  }

  test.for(CASES)('$task on $input', { timeout: 60_000 }, async ({ task, input, result, tasks }) => {
    expect(await run(task, input)).toMatchObject({
      status: 'COMPLETED',
      result,
      tasksAdded: tasks,
      tasksCompleted: tasks,
    });
  });

  test('k-means finds the middle of each cloud', { timeout: 60_000 }, async () => {
    const { result } = await run('k-means', { count: 250_000, k: 3 });
    expect(result.centres).toEqual([0, 10, 20].map((at) => [expect.closeTo(at, 1), expect.closeTo(at, 1)]));
  });

  test('knapsack finds the optimum', { timeout: 60_000 }, async () => {
    const { result } = await run('knapsack', { capacity: CAPACITY, items: ITEMS });
    const total = (column: 0 | 1) =>
      [...new Set<number>(result.taken)].reduce((sum, at) => sum + ITEMS[at]![column], 0);
    expect(result.value).toBe(optimumByDynamicProgramming());
    expect(total(1)).toBe(result.value);
    expect(total(0)).toBeLessThanOrEqual(CAPACITY);
  });
}

describe('each example, embedded', () => {
  testExamples(
    (task) => `examples/${task}.ts`,
    () => ({}),
  );
});

describeOnMember('the examples as one app, on a member', () => {
  testExamples(
    () => 'examples/index.ts',
    () => ({ DREY_HAZELCAST: memberAddress(), DREY_TOPIC_NAME: uniqueName('examples') }),
  );
});

test("T1's root is the published one", () => {
  expect(Buffer.from(rootOf(T1).state, 'base64').toString('hex')).toBe('c6988ab70cc9559ae4d6cba254e29a845a85f86b');
  expect(childrenOf(T1, rootOf(T1))).toHaveLength(5);
});
