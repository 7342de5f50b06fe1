import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parse } from 'jsonc-parser';
import { expect } from 'vitest';
import { freshConfig } from '../../scripts/cli/init.ts';
import { wranglerConfig } from '../../scripts/local/package-root.ts';
import { OFFLINE } from '../../scripts/local/wrangler.ts';
import { startCloudflareApi } from '../support/cloudflare-api.ts';
import { POST } from '../support/events.ts';
import { launchCli, tempDir } from '../support/process.ts';
import { test } from '../support/rig.ts';

async function newAccount(rig) {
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
  return { account, deploy };
}

test.concurrent('deploy asks for what is missing, creates the queues and KV, and never replaces a token', async ({
  rig,
}) => {
  const { account, deploy } = await newAccount(rig);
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

  account.isLocked = true;
  expect(await deploy('')).toMatchObject({ code: 1, stderr: expect.stringContaining('nothing was deployed') });
  expect([account.uploads.length, account.secrets]).toEqual([1, secrets]);

  Object.assign(account, { isLocked: false, secrets: {} });
  expect(await deploy('', 'true')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('No ADMIN_TOKEN is made in CI'),
  });
  expect(account.secrets).toEqual({});
});

test.concurrent('deploy goes on from a namespace, a queue and plain variables that are there', async ({ rig }) => {
  const { account, deploy } = await newAccount(rig);
  const queue = { queue_name: 'jetstream-events', queue_id: 'q', consumers: [{ script: 'jethook' }], producers: [] };
  account.queues.push(queue);
  account.namespaces.push({ title: 'jetbridge-receipts', id: 'left-over' });
  account.uploads.push({ bindings: [] });
  account.vars = { WEBHOOK_URL: 'https://app.example', JETSTREAM_COLLECTIONS: POST, ADMIN_TOKEN: 'plain' };
  const cure = 'npx wrangler queues consumer remove jetstream-events jethook';
  expect(await deploy('')).toMatchObject({ code: 1, stderr: expect.stringContaining(cure) });

  queue.consumers = [];
  const { code, stdout, stderr } = await deploy('');
  expect([code, account.secrets, account.uploads.length], stderr).toEqual([0, {}, 2]);
  expect(stdout).not.toContain('WEBHOOK_URL: ');
  expect(account.uploads[1].bindings).toContainEqual(expect.objectContaining({ namespace_id: 'left-over' }));
  expect(account.uploads[1].compatibility_flags).toContain('global_fetch_strictly_public');
});

test('init copies nothing that belongs to the account of the copy it runs from', () => {
  const { build, ...shipped } = wranglerConfig();
  const used = {
    ...shipped,
    build,
    account_id: 'a',
    vars: { A: 1 },
    kv_namespaces: [{ binding: 'RECEIPTS', id: 'b' }],
  };
  expect(parse(freshConfig(JSON.stringify(used)))).toEqual(shipped);
});
