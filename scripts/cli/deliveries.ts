import type { Command } from 'commander';
import type { DeliveryPage } from './answers.ts';
import { wholeNumber } from './arguments.ts';
import { Client } from './client.ts';
import { say, sayJson, sayTable } from './output.ts';

async function find(client: Client, what: string | undefined, options: Record<string, string>): Promise<void> {
  const query = new URLSearchParams({ ...options, ...(what && { [what.startsWith('evt_') ? 'id' : 'uri']: what }) });
  const page = await client.call<DeliveryPage>('GET', `/deliveries?${query}`);
  if (client.json) return sayJson(page);
  const rows = page.deliveries.map(({ time, subscription, outcome, status, durationMs, attempt, id, uri, error }) =>
    [time, subscription, outcome, status ?? '-', durationMs ?? '-', attempt, id, uri, error ?? ''].map(String),
  );
  if (rows.length > 0)
    sayTable(['TIME', 'SUBSCRIPTION', 'OUTCOME', 'STATUS', 'MS', 'ATTEMPT', 'ID', 'URI', 'ERROR'], rows);
  else say('Nothing recent. The filter may not have taken it, or it is older than the record of attempts.');
  if (page.cursor !== null) say('There are more. Raise --limit, or narrow the search.');
  if (page.partial) say('Part of the backlog was not searched.');
}

export function addDeliveries(program: Command): void {
  program
    .command('deliveries')
    .description('show what happened to recent events, newest first')
    .argument('[what]', 'a bsky.app link, an at:// URI, an account or an event’s id')
    .option('--subscription <id>')
    .option('--outcome <outcome>', 'delivered, failed, deferred, waiting or dead')
    .option('--limit <n>', 'the most to show', wholeNumber(1, 1000), 20)
    .action((what, options, command) => find(new Client(command), what, options));
}
