import { BackfillForm, FeedForm } from './forms.tsx';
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
    <Panel id="log" title="Log">
      <section class="scroll" tabindex={0} aria-label="Log entries">
        <ul id="log-list" class="lines" />
      </section>
    </Panel>
  </div>
);

const SignIn = ({ hasToken, wrongToken }: { hasToken: boolean; wrongToken: boolean }) => (
  <Panel id="sign-in" title="Sign in">
    {hasToken ? (
      <form method="post" action="/login" class="fields">
        <label>
          Admin token
          <input type="password" name="token" autocomplete="current-password" required autofocus={wrongToken} />
        </label>
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    ) : (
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

interface Props {
  overview: OverviewData;
  access: 'public' | 'admin';
  hasToken: boolean;
  wrongToken: boolean;
}

export const Page = ({ overview, access, hasToken, wrongToken }: Props) => (
  <html lang="en">
    <head>
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <title>jetbridge</title>
      <link rel="icon" href={ICON} />
      <link rel="stylesheet" href="/dashboard/styles.css" />
      <script type="module" src="/dashboard/main.js" />
      <noscript>
        <meta http-equiv="refresh" content="30" />
      </noscript>
    </head>
    <body>
      <header>
        <h1>jetbridge</h1>
        {access === 'admin' ? <div id="controls" class="buttons" /> : <a href="#sign-in">Sign in</a>}
        {access === 'admin' && hasToken && (
          <form method="post" action="/logout">
            <button type="submit">Sign out</button>
          </form>
        )}
      </header>
      <main class="stack">
        <p id="stale" class="verdict bad" role="alert" hidden>
          The connector does not answer, so what is shown here is out of date.
        </p>
        <Overview {...overview} />
        {access === 'admin' ? <AdminPanels /> : <SignIn hasToken={hasToken} wrongToken={wrongToken} />}
      </main>
      <p id="toast" role="status" />
    </body>
  </html>
);
