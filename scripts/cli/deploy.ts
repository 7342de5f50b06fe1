import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempDisposableSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { dig, isObject, tryParse } from '../../src/base/json.ts';
import { checkQueues, deployedSettings, reuseNamespaces } from '../local/account.ts';
import { readJson, setInJson } from '../local/files.ts';
import { ROOT } from '../local/package-root.ts';
import { Prompt } from '../local/prompt.ts';
import { askForSettings, askForUse, hasDestination } from '../local/questions.ts';
import { UserError } from '../local/user-error.ts';
import { USES, type Use } from '../local/uses.ts';
import { runWrangler } from '../local/wrangler.ts';
import type { Health } from './answers.ts';
import { useOption } from './arguments.ts';
import { originOf, type RemoteOptions } from './client.ts';
import { say, warn } from './output.ts';

const START_TRIES = 30;

/** Returns the Worker's workers.dev address, if it has one. */
async function runDeploy(secrets: Record<string, string>): Promise<string | undefined> {
  using dir = mkdtempDisposableSync(join(tmpdir(), 'jetbridge-deploy-'));
  const [secretsFile, outputFile] = [join(dir.path, 'secrets.json'), join(dir.path, 'output.jsonl')];
  writeFileSync(secretsFile, JSON.stringify(secrets), { mode: 0o600 });
  const args = Object.keys(secrets).length > 0 ? ['--secrets-file', secretsFile] : [];
  const env = { WRANGLER_OUTPUT_FILE_PATH: outputFile };
  if (!(await runWrangler(['deploy', ...args], { stdio: 'inherit', env })).ok) {
    throw new UserError('The deploy failed: see wrangler’s message above.');
  }
  const targets = readFileSync(outputFile, 'utf8')
    .split('\n')
    .flatMap((line) => dig(tryParse(line), 'targets') ?? []);
  return targets.map(String).find((target) => target.startsWith('https://'));
}

/** Any request starts the stream. A new address can take some seconds to answer. */
async function startStream(origin: string): Promise<void> {
  for (let tries = 0; tries < START_TRIES; tries++) {
    const health = await fetch(`${origin}/health`, { signal: AbortSignal.timeout(15_000) })
      .then((response) => response.json() as Promise<Health>)
      .catch(() => undefined);
    if (health?.status) {
      for (const problem of health.problems ?? []) warn(`Problem: ${problem}`);
      return say(`The connector is running, and ${health.status}.`);
    }
    await sleep(2000);
  }
  warn(`${origin} does not answer yet. The cron starts the stream within 15 minutes.`);
}

/** It is shown before the deploy, which can fail after storing it. A build service's log is no place for it. */
function newToken(): string | undefined {
  if (process.env.CI) {
    warn('No ADMIN_TOKEN is made in CI. Set one with: npx wrangler secret put ADMIN_TOKEN');
    return undefined;
  }
  const token = randomBytes(24).toString('hex');
  say(`Your ADMIN_TOKEN, which cannot be shown again: ${token}`);
  return token;
}

async function knownSettings(configFile: string): Promise<Set<string>> {
  const vars = dig(readJson(configFile), 'vars');
  return new Set([...Object.keys(isObject(vars) ? vars : {}), ...(await deployedSettings())]);
}

/** Under its name, the Worker keeps its secrets, its address and its object. */
async function takeOverJethook(prompt: Prompt, configFile: string): Promise<Set<string>> {
  const before = dig(readJson(configFile), 'name');
  const name = (await prompt.ask('What is your jethook Worker called?', 'Name')).trim();
  if (!name) throw new UserError('Its name is required, so nothing was deployed.');
  setInJson(configFile, ['name'], name);
  const known = await knownSettings(configFile).catch(() => new Set<string>());
  if (known.has('WEBHOOK_URL')) return known;
  setInJson(configFile, ['name'], before);
  throw new UserError(`This account shows no Worker ${name} with a WEBHOOK_URL, so nothing was deployed.`);
}

/** Asks all that there is to ask, and checks the account before the first secret is typed. */
async function prepare(configFile: string, wanted: Use | undefined) {
  using prompt = new Prompt();
  let known = await knownSettings(configFile);
  const isChosen = wanted || hasDestination(known) || process.env.WEBHOOK_URL !== undefined;
  const { use, url } = isChosen
    ? { use: wanted ?? (hasDestination(known) ? undefined : 'webhooks') }
    : await askForUse(prompt);
  if (use === 'jethook' && !hasDestination(known)) known = await takeOverJethook(prompt, configFile);
  await checkQueues(readJson(configFile));
  for (const title of await reuseNamespaces(configFile)) say(`Using the KV namespace ${title}, which was there.`);
  return { use, known, secrets: await askForSettings(prompt, use, known, { WEBHOOK_URL: url, ...process.env }) };
}

async function deploy({ url, use: wanted }: RemoteOptions & { use?: Use }): Promise<void> {
  const configFile = ['wrangler.jsonc', 'wrangler.json'].find(existsSync);
  if (!configFile) throw new UserError('There is no wrangler.jsonc here. Make a project with: jetbridge init');
  if (process.stdin.isTTY && !(await runWrangler(['whoami', '--json'])).ok) {
    await runWrangler(['login'], { stdio: 'inherit' });
  }
  const { use, known, secrets } = await prepare(configFile, wanted);
  const token = known.has('ADMIN_TOKEN') ? undefined : process.env.ADMIN_TOKEN || newToken();
  if (token) secrets.ADMIN_TOKEN = token;
  const deployedAt = await runDeploy(secrets);
  const address = url || deployedAt;
  if (use) say(`The next steps are in ${relative('.', join(ROOT, 'docs', `${USES[use].page}.md`))}`);
  if (!address) return say('Deployed. The cron starts the stream within 15 minutes, and any request does so at once.');
  await startStream(originOf(address));
  say(`Dashboard: ${originOf(address)}/stats/html`);
}

export function addDeploy(program: Command): void {
  program
    .command('deploy')
    .description(
      'ask what it is for and for missing settings, make an ADMIN_TOKEN, run `wrangler deploy` and start the stream',
    )
    .addOption(useOption())
    .action((_, command) => deploy(command.optsWithGlobals()));
}
