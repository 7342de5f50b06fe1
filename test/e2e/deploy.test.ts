import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect } from 'vitest';
import { wranglerConfig } from '../../scripts/local/package-root.ts';
import { OFFLINE } from '../../scripts/local/wrangler.ts';
import { startCloudflareApi } from '../support/cloudflare-api.ts';
import { POST } from '../support/events.ts';
import { launchCli, tempDir } from '../support/process.ts';
import { test } from '../support/rig.ts';

test('deploy asks for what is missing, creates the queues and KV, and never replaces a token', async ({ rig }) => {
  const account = rig.use(await startCloudflareApi());
  const cwd = rig.use(tempDir()).path;
  const config = { ...wranglerConfig(), main: resolve('src/index.ts'), build: undefined };
  writeFileSync(join(cwd, 'wrangler.jsonc'), JSON.stringify(config));
  const env = {
    ...OFFLINE,
    CLOUDFLARE_API_BASE_URL: account.origin,
    CLOUDFLARE_API_TOKEN: 'mock',
    CLOUDFLARE_ACCOUNT_ID: 'mock',
    XDG_CONFIG_HOME: cwd,
  };
  rig.receiver.answer = () => ({ body: { status: 'healthy' } });
  const deploy = (input, CI = '') =>
    launchCli(['deploy', '--url', rig.receiver.origin], { cwd, env: { ...env, CI }, input }).done;

  const first = await deploy(`app.example\nhttps://app.example/hook\n${POST}\n`);
  expect(first).toMatchObject({ code: 0, stderr: expect.stringContaining('WEBHOOK_URL: is not a URL') });
  const secrets = { ...account.secrets };
  expect(secrets).toEqual({
    WEBHOOK_URL: 'https://app.example/hook',
    JETSTREAM_COLLECTIONS: POST,
    ADMIN_TOKEN: expect.stringMatching(/^\w{48}$/),
  });
  expect(first.stdout).toContain(secrets.ADMIN_TOKEN);
  expect(first.stdout).toContain(`Dashboard: ${rig.receiver.origin}/stats/html`);
  expect(rig.receiver.calls.map(({ url }) => url.pathname)).toEqual(['/health']);
  expect(account.queues.map(({ queue_name }) => queue_name)).toEqual(['jetstream-events', 'jetstream-slow']);
  expect(account.consumers.toSorted()).toEqual(['jetstream-events', 'jetstream-slow']);
  expect([account.namespaces.length, account.crons]).toEqual([1, [{ cron: '* * * * *' }]]);

  expect((await deploy('')).code).toBe(0);
  account.isLocked = true;
  expect(await deploy('')).toMatchObject({ code: 1, stderr: expect.stringContaining('nothing was deployed') });
  expect([account.uploads.length, account.secrets]).toEqual([2, secrets]);

  Object.assign(account, { isLocked: false, secrets: {} });
  expect(await deploy('', 'true')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('No ADMIN_TOKEN is made in CI'),
  });
  expect(account.secrets).toEqual({});
});
