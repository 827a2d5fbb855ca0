import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import type { TestContext } from 'vitest';

const OFFLINE = ['--disable-quic', '--disable-background-networking', '--disable-component-update', '--disable-sync'];

/** Opens a page in headless Chromium. `faults` gathers uncaught errors, CSP violations and requests outside `url`. */
export async function openDashboard(context: TestContext, url: string) {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const executablePath = process.env.DREY_TEST_CHROMIUM ?? folders.map((at) => join(at, 'chromium')).find(existsSync);
  if (!executablePath) {
    const message = 'There is no chromium on the PATH. Install it, or set DREY_TEST_CHROMIUM.';
    if (process.env.CI) throw new Error(message);
    console.warn(message);
    context.skip(message);
  }
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu', ...OFFLINE] });
  context.onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const faults: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('request', (request) => `${request.url()}/`.startsWith(`${url}/`) || faults.push(request.url()));
  await page.exposeFunction('reportViolation', (directive: string) => faults.push(directive));
  await page.addInitScript("addEventListener('securitypolicyviolation', (e) => reportViolation(e.violatedDirective))");
  const response = await page.goto(url);
  return { page, faults, policy: response!.headers()['content-security-policy'] };
}
