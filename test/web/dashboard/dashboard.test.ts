import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { serve } from '@hono/node-server';
import type { Page } from 'playwright-core';
import { expect, it } from 'vitest';
import { createLogger } from '../../../src/platform/host/logger.ts';
import { tokenGuard } from '../../../src/web/http/access.ts';
import { createApi } from '../../../src/web/http/api.ts';
import { servedApp } from '../http/served.ts';
import { folderWith } from '../../support/folder.ts';
import { describeOnMember } from '../../support/member.ts';
import { openDashboard } from './browser.ts';

const MARKUP = '<img src=x onerror=alert(1)>';

const button = (page: Page, name: string) => page.getByRole('button', { name, exact: true });
const rowOf = (page: Page, id: string) => page.locator('tbody', { has: button(page, id) });
const cellsOf = (page: Page, id: string) => () => rowOf(page, id).locator('> tr:first-child > td').allTextContents();

async function start(page: Page, task: string, fields: Record<string, string>) {
  await page.locator('[name=task]').selectOption(task);
  for (const [label, text] of Object.entries(fields)) await page.getByLabel(label, { exact: true }).fill(text);
  await button(page, 'Start').click();
}

describeOnMember('the dashboard', () => {
  const served = servedApp(new URL('app.ts', import.meta.url));

  it('starts, follows, retries and stops algorithms, and shows markup as text', async (context) => {
    const { page, faults, policy } = await openDashboard(context, served.url);
    expect(policy).toMatch(/^default-src 'none'; script-src 'sha256-[^ ]+'; style-src 'sha256-[^ ]+';/);
    const folder = folderWith();
    const cells = cellsOf(page, MARKUP);
    await start(page, 'gather', { folder, text: MARKUP, Id: MARKUP, Priority: '3' });
    await expect.poll(cells).toEqual(expect.arrayContaining(['Running', '1']));
    await button(page, MARKUP).press('Enter');

    const running = page.getByRole('table', { name: 'Longest-running tasks' }).locator('td');
    const input = JSON.stringify({ folder, text: MARKUP });
    await expect.poll(() => running.allTextContents()).toEqual(['check', input, '1', expect.any(String)]);

    writeFileSync(join(folder, 'go'), '');
    const details = () => rowOf(page, MARKUP).locator('.details').innerText();
    await expect.poll(details).toContain(`Checking ${MARKUP}`);
    expect(await details()).toContain(input);
    expect(await details()).toMatch(/check failed\s*Attempts: 1\s+Refused <img[^]*Stack[^]*app\.ts/);

    writeFileSync(join(folder, 'mended'), '');
    await button(page, `Retry ${MARKUP}`).press('Enter');
    await expect.poll(cells).toEqual(['Completed', '3', '3', '0', expect.any(String), `"${MARKUP}"`, 'Stop']);
    await expect.poll(details).toMatch(/check\s+1\s+[\d.]+ m?s/);
    expect((await served.service.state(MARKUP)).priority).toBe(3);

    await served.service.start({ task: 'hang', id: 'newer' });
    await button(page, 'newer').waitFor();
    expect(await page.locator(':focus').getAttribute('aria-label')).toBe(`Stop ${MARKUP}`);

    await served.service.start({ task: 'shaky', id: 'shaky', input: MARKUP });
    await button(page, 'shaky').click();
    await expect
      .poll(() => rowOf(page, 'shaky').locator('.details').innerText())
      .toMatch(/Recovered: 1[^]*Cannot read <img[^]*Outputs: 1, newest first\s+\{"skipped":"<img/);

    await start(page, 'hang', { 'Input as JSON': '{', Id: 'copy', Copies: '2' });
    await page.getByText('The input is not JSON').waitFor();
    await start(page, 'hang', { 'Input as JSON': '' });
    await button(page, 'Stop copy-1').press('Enter');
    await expect.poll(cellsOf(page, 'copy-1')).toContain('Stopped');
    await expect.poll(cellsOf(page, 'copy-2')).toContain('Running');
    page.once('dialog', (dialog) => void dialog.accept());
    await button(page, 'Stop all').click();
    await expect.poll(cellsOf(page, 'copy-2')).toContain('Stopped');

    expect(await page.locator('img').count()).toBe(0);
    expect(faults).toEqual([]);
    await page.addStyleTag({ content: 'p {}' }).catch(() => {});
    await expect.poll(() => faults).toEqual(['style-src-elem']);
  });

  it('asks for the token behind a prefix, and keeps it for the tab', async (context) => {
    const api = createApi({ service: async () => served.service, guard: tokenGuard('secret'), log: createLogger() });
    const fetch = (request: Request) => api(new Request(request.url.replace('/stage', ''), request));
    const server = serve({ fetch, hostname: '127.0.0.1', port: 0, overrideGlobalObjects: false });
    context.onTestFinished(() => void server.close());
    await once(server, 'listening');
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/stage`;
    const { page, faults } = await openDashboard(context, url);
    for (const [token, shown] of [
      ['wrong', 'The token is wrong'],
      ['secret', 'Busy workers'],
    ]) {
      await page.getByLabel('Token').fill(token);
      await page.keyboard.press('Enter');
      await page.getByText(shown).waitFor();
    }
    await page.goto(`${url}/`);
    await button(page, 'Sign out').click();
    await page.getByLabel('Token').waitFor();
    expect(await page.evaluate('sessionStorage.length + localStorage.length')).toBe(0);
    expect(faults).toEqual([]);
  });
});
