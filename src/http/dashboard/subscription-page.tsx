import type { Child } from 'hono/jsx';
import { count, plainLine } from '../../base/plain.ts';
import type { OwnCharts, SubscriptionView } from '../../object/views.ts';
import type { Delivery } from '../../outbox/attempts.ts';
import { inWords } from '../../subscriptions/in-words.ts';
import { ChartPanels } from './charts.tsx';
import { Shell } from './page.tsx';
import { Ago, Badge, Empty, Panel } from './parts.tsx';
import { type DeadLetter, DeadLetterRow, SubscriptionRow } from './subscription-rows.tsx';

const TONES = { delivered: 'good', failed: 'bad', dead: 'bad', deferred: 'warn', waiting: 'warn' } as const;

interface Data {
  view: SubscriptionView;
  charts: OwnCharts;
  deliveries: Delivery[];
  deadLetters: DeadLetter[];
}

const Attempt = ({ id, uri, time, outcome, status, durationMs, attempt, error, response }: Delivery) => (
  <li>
    <p class="facts">
      <Badge tone={TONES[outcome]}>{outcome}</Badge>
      <Ago time={time} />
      <span class="muted">
        {[
          status && `HTTP ${status}`,
          durationMs !== null && `${count(durationMs)} ms`,
          attempt > 0 && `attempt ${attempt}`,
          id,
        ]
          .filter(Boolean)
          .join(' · ')}
      </span>
    </p>
    <code>{plainLine(uri, 200)}</code>
    {(error ?? response) && <p class={outcome === 'delivered' ? 'muted' : 'error'}>{error ?? response}</p>}
  </li>
);

export const Attempts = ({ deliveries, none }: { deliveries: Delivery[]; none: string }) =>
  deliveries.length > 0 ? <ul class="rows">{deliveries.map(Attempt)}</ul> : <Empty>{none}</Empty>;

/** The parts that the script keeps fresh. The search stands between them, and runs only when it is asked. */
function Top({ view }: Data) {
  const [takes, ...conditions] = inWords(view.filter);
  return (
    <div id="about" class="columns">
      <Panel id="state" title="State">
        <ul class="rows bare">
          <SubscriptionRow {...view} isAlone />
        </ul>
      </Panel>
      <Panel id="filter" title="Filter">
        <p>{takes}</p>
        <ul>
          {[...conditions, ...(view.accounts ? ['of the accounts on its list'] : [])].map((line) => (
            <li>{line}</li>
          ))}
        </ul>
      </Panel>
    </div>
  );
}

const Bottom = ({ view, charts, deliveries, deadLetters }: Data) => (
  <div id="activity" class="stack">
    <ChartPanels {...charts} />
    <div class="columns">
      <Panel id="attempts" title="Recent attempts">
        <Attempts deliveries={deliveries} none="None yet." />
      </Panel>
      <Panel id="dead-letters" title="Dead letters">
        {deadLetters.length < view.counters.dead && (
          <Empty>{`The oldest ${deadLetters.length} of ${count(view.counters.dead)}.`}</Empty>
        )}
        {deadLetters.length > 0 ? <ul class="rows">{deadLetters.map(DeadLetterRow)}</ul> : <Empty>None.</Empty>}
      </Panel>
    </div>
  </div>
);

export const SubscriptionRegion = (data: Data) => (
  <>
    <Top {...data} />
    <Bottom {...data} />
  </>
);

export const SubscriptionPage = ({ data, text, found }: { data: Data; text: string; found: Child }) => (
  <Shell
    title={data.view.id}
    regions={[`/dashboard/subscriptions/${data.view.id}/region`]}
    header={<a href="/stats/html">All subscriptions</a>}
  >
    <Top {...data} />
    <Panel id="search" title="Did my event arrive?">
      <form class="search">
        <label>
          A bsky.app link, an at:// URI, an account or an event’s id
          <input type="search" name="q" value={text} autocapitalize="off" spellcheck={false} required />
        </label>
        <button type="submit" class="primary">
          Search
        </button>
      </form>
      {found}
    </Panel>
    <Bottom {...data} />
  </Shell>
);
