import type { Child } from 'hono/jsx';
import { BackfillForm, FeedForm, KeyForm } from './forms.tsx';
import { Overview, type OverviewData } from './overview.tsx';
import { Panel } from './parts.tsx';
import { SubscriptionForm } from './subscription-form.tsx';

const ICON = `data:image/svg+xml,${encodeURIComponent(
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><path d="M1 13a7 9 0 0 1 14 0" fill="none" stroke="#2f6fed" stroke-width="2.5"/></svg>',
)}`;

/** Holds no admin data: the script fills these panels from an admin route. */
const AdminPanels = () => (
  <div id="admin" class="stack">
    <Panel id="subscriptions" title="Subscriptions">
      <div id="subscription-list" />
      <SubscriptionForm />
    </Panel>
    <Panel id="live" title="Live feed">
      <FeedForm />
      <p id="feed-state" class="muted" />
      <section class="scroll" tabindex={0} aria-label="Matched events">
        <ul id="feed" class="lines" />
      </section>
    </Panel>
    <div class="columns">
      <Panel id="dead-letters" title="Dead letters">
        <div id="dead-letter-list" />
      </Panel>
      <Panel id="backfills" title="Backfills">
        <div id="backfill-list" />
        <datalist id="subscription-ids" />
        <BackfillForm />
      </Panel>
    </div>
    <Panel id="keys" title="API keys">
      <div id="key-list" />
      <KeyForm />
    </Panel>
    <Panel id="log" title="Log">
      <section class="scroll" tabindex={0} aria-label="Log entries">
        <ul id="log-list" class="lines" />
      </section>
    </Panel>
  </div>
);

interface Ways {
  hasToken: boolean;
  hasAccounts: boolean;
  wrongToken: boolean;
}

const SignIn = ({ hasToken, hasAccounts, wrongToken }: Ways) => (
  <Panel id="sign-in" title="Sign in">
    {hasAccounts && (
      <form id="handle-form" action="/oauth/login" class="fields">
        <label>
          Your handle
          <input
            name="handle"
            placeholder="ann.example"
            autocomplete="username"
            autocapitalize="off"
            spellcheck={false}
            required
          />
        </label>
        <button type="submit" class="primary">
          Sign in with your handle
        </button>
      </form>
    )}
    {hasToken && (
      <form method="post" action="/login" class="fields">
        <label>
          Admin token
          <input type="password" name="token" autocomplete="current-password" required autofocus={wrongToken} />
        </label>
        <button type="submit" class={hasAccounts ? undefined : 'primary'}>
          Sign in
        </button>
      </form>
    )}
    {!hasToken && !hasAccounts && (
      <p>
        To manage this connector here, set a token: <code>npx wrangler secret put ADMIN_TOKEN</code>
      </p>
    )}
    {wrongToken && (
      <p class="error" role="alert">
        That is not the ADMIN_TOKEN of this connector.
      </p>
    )}
  </Panel>
);

interface ShellProps {
  title?: string;
  /** The paths whose regions the script keeps fresh. */
  regions?: string[];
  head?: Child;
  header?: Child;
  children: Child;
}

export const Shell = ({ title = 'jetbridge', regions = [], head, header, children }: ShellProps) => (
  <html lang="en">
    <head>
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <title>{title}</title>
      <link rel="icon" href={ICON} />
      <link rel="stylesheet" href="/dashboard/styles.css" />
      {regions.length > 0 && <script type="module" src="/dashboard/main.js" />}
      {head}
    </head>
    <body data-regions={regions.join(' ')}>
      <header>
        <h1>{title}</h1>
        {header}
      </header>
      <main class="stack">
        <p id="stale" class="verdict bad" role="alert" hidden>
          The connector does not answer, so what is shown here is out of date.
        </p>
        {children}
      </main>
      <p id="toast" role="status" />
    </body>
  </html>
);

/** With `next`, the browser goes on there by itself. */
export const Notice = ({ text, next }: { text: string; next?: string }) => (
  <Shell head={next && <meta http-equiv="refresh" content={`0; url=${next}`} />}>
    <section class={`verdict ${next ? 'good' : 'bad'}`}>
      <p role="alert">{text}</p>
      <a href={next ?? '/stats/html'}>To the dashboard</a>
    </section>
  </Shell>
);

export const Page = ({ overview, isAdmin, ...ways }: Ways & { overview: OverviewData; isAdmin: boolean }) => (
  <Shell
    regions={['/dashboard/overview', ...(isAdmin ? ['/dashboard/admin'] : [])]}
    head={
      <noscript>
        <meta http-equiv="refresh" content="30" />
      </noscript>
    }
    header={
      <>
        {isAdmin ? <div id="controls" class="buttons" /> : <a href="#sign-in">Sign in</a>}
        {isAdmin && (ways.hasToken || ways.hasAccounts) && (
          <form method="post" action="/logout">
            <button type="submit">Sign out</button>
          </form>
        )}
      </>
    }
  >
    <Overview {...overview} />
    {isAdmin ? <AdminPanels /> : <SignIn {...ways} />}
  </Shell>
);
