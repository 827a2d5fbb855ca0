import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import type { Grid } from '../../src/grid/grid.ts';
import { documentsConformance } from './conformance/documents.ts';
import { mapConformance } from './conformance/map.ts';
import { multiMapConformance } from './conformance/multi-map.ts';
import { sequencesConformance } from './conformance/sequences.ts';
import type { Subject } from './conformance/subject.ts';
import { topicConformance } from './conformance/topic.ts';

/** What every grid must do. */
export function gridConformance(open: () => Grid | Promise<Grid>) {
  const subject = { name: () => `conformance: é/${randomUUID()}*` } as Subject;
  beforeAll(async () => {
    subject.grid = await open();
  });
  afterAll(() => subject.grid.close());

  describe('map', () => mapConformance(subject));
  describe('documents', () => documentsConformance(subject));
  describe('multiMap', () => multiMapConformance(subject));
  describe('list and queue', () => sequencesConformance(subject));
  describe('topic', () => topicConformance(subject));

  it('keeps its integrity token through writes and destroys', async () => {
    const { grid } = subject;
    const [token, name] = [await grid.integrity(), subject.name()];
    await grid.map(name).set('a', '1');
    await grid.destroy('map', name);
    await grid.destroy('topic', subject.name());
    expect(await grid.integrity()).toBe(token);
  });

  it('rejects waiting reads and later calls once closed', async () => {
    const grid = await open();
    const topic = grid.topic(subject.name());
    const waiting = topic.read(0, 1, 1).catch((error) => error);
    await topic.tail();
    await grid.close();
    await grid.close();
    expect(await waiting).toMatchObject({ code: 'UNAVAILABLE' });
    await expect(grid.map('any').get('a')).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    await expect(grid.integrity()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  });
}
