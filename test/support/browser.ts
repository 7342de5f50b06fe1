import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect } from 'vitest';
import { test as rigTest, TOKEN } from './rig.ts';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const QUIET = ['--disable-background-networking', '--disable-component-update', '--disable-sync', '--disable-quic'];
const LOOPBACK_ONLY = '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1';

function launchChromium() {
  const onPath = process.env.PATH.split(delimiter).flatMap((dir) => NAMES.map((name) => join(dir, name)));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  if (!executablePath) throw new Error('Install Chromium, or give its path in CHROMIUM.');
  return chromium.launch({ executablePath, args: [...QUIET, LOOPBACK_ONLY] });
}

export async function signIn(page, token = TOKEN) {
  await page.getByLabel('Admin token').fill(token);
  await page.keyboard.press('Enter');
}

/** Each test fails if its page throws, breaks the content security policy or asks another host for anything. */
export const withPage = {
  page: async ({ rig }, use) => {
    await using browser = await launchChromium();
    const page = await browser.newPage();
    const faults = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('console', (message) => /Content Security Policy/i.test(message.text()) && faults.push(message.text()));
    const reachable = ['http://127.0.0.1:', 'http://localhost:', 'data:'];
    page.on(
      'request',
      (request) => reachable.some((start) => request.url().startsWith(start)) || faults.push(request.url()),
    );
    /** Has `answer`, which is called as `fetch` is, stand for an origin. */
    page.pretend = (origin, answer) => {
      reachable.push(`${origin}/`);
      return page.route(`${origin}/**`, async (route, request) => {
        const init = { method: request.method(), headers: await request.allHeaders(), body: request.postData() };
        const response = await answer(request.url(), init);
        await route.fulfill({
          status: response.status,
          headers: Object.fromEntries(response.headers),
          body: await response.text(),
        });
      });
    };
    page.on('dialog', (dialog) => (dialog.type() === 'confirm' ? dialog.accept() : faults.push(dialog.message())));
    await use(Object.assign(page, { open: () => page.goto(`${rig.runtime.origin}/stats/html`) }));
    expect(faults).toEqual([]);
  },
};

export const test = rigTest.extend(withPage);
