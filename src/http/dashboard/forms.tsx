import { KINDS, OPERATIONS } from '../../event.ts';

interface FieldProps {
  label: string;
  name: string;
  hint?: string;
  type?: string;
  list?: string;
  required?: boolean;
  multiline?: boolean;
  /** The destination types that have this field. */
  only?: string;
}

export const Field = ({ label, hint, multiline, only, type = 'text', ...input }: FieldProps) => {
  const common = {
    ...input,
    placeholder: hint,
    autocomplete: 'off',
    spellcheck: false,
    autocapitalize: 'off',
  } as const;
  return (
    // biome-ignore lint/a11y/noLabelWithoutControl: the control is inside, behind a condition
    <label data-only={only}>
      {label}
      {multiline ? <textarea rows={2} {...common} /> : <input type={type} {...common} />}
    </label>
  );
};

const Check = ({ label, ...input }: { label: string; name: string; value?: string; checked?: boolean }) => (
  <label class="check">
    <input type="checkbox" {...input} /> {label}
  </label>
);

export const SubscriptionForm = () => (
  <details id="editor">
    <summary>Add or change a subscription</summary>
    <form id="subscription-form" method="post">
      <div class="fields">
        <Field label="Name" name="id" hint="my-app" required />
        <label>
          Destination
          <select name="type">
            {['webhook', 'discord', 'slack', 'telegram'].map((type) => (
              <option>{type}</option>
            ))}
          </select>
        </label>
        <Field label="URL" name="url" hint="https://" only="webhook discord slack" />
        <Field label="Bearer token" name="bearerToken" only="webhook" />
        <Field label="Signing secrets" name="secrets" hint="whsec_…" only="webhook" />
        <Field label="Batch size" name="batchSize" type="number" hint="1" only="webhook" />
        <Field label="Requests at once" name="concurrency" type="number" hint="120" only="webhook" />
        <Field label="Bot token" name="botToken" only="telegram" />
        <Field label="Chat id" name="chatId" only="telegram" />
      </div>
      <div class="fields">
        <Field label="Collections" name="collections" hint="app.bsky.feed.post" multiline />
        <Field label="Authors" name="dids" hint="DIDs or handles; empty for all" multiline />
        <Field label="Keywords" name="keywords" hint="One a line" multiline />
        <Field label="References" name="references" hint="Accounts or posts pointed at" multiline />
        <Field
          label="Conditions (JSON)"
          name="where"
          hint='[{"path":"langs","op":"contains","value":"de"}]'
          multiline
        />
        <Field label="Requests a minute" name="ratePerMinute" type="number" hint="No limit" />
        <label>
          In order
          <select name="ordered">
            <option value="">Each record</option>
            <option value="account">Each account</option>
            <option value="true">The whole stream</option>
          </select>
        </label>
        <Field label="Filter hook" name="hook" />
        <Field label="Transform hook" name="transform" only="webhook" />
      </div>
      <div class="fields">
        <fieldset>
          <legend>Kinds</legend>
          {KINDS.map((kind) => (
            <Check label={kind} name="kinds" value={kind} checked={kind === 'commit'} />
          ))}
        </fieldset>
        <fieldset>
          <legend>Operations (none means all)</legend>
          {OPERATIONS.map((operation) => (
            <Check label={operation} name="operations" value={operation} />
          ))}
        </fieldset>
        <fieldset>
          <legend>Options</legend>
          <Check label="Validate records" name="validate" />
        </fieldset>
      </div>
      <div id="preview" aria-live="polite" />
      <p class="buttons">
        <button type="submit" class="primary">
          Preview the change
        </button>
        <button type="button" id="apply" disabled>
          Apply
        </button>
        <button type="button" id="test-draft">
          Send a test event
        </button>
        <button type="reset">Clear</button>
      </p>
    </form>
  </details>
);

export const BackfillForm = () => (
  <details>
    <summary>Start a backfill</summary>
    <form id="backfill-form" method="post">
      <div class="fields">
        <Field label="Subscription" name="subscription" list="subscription-ids" required />
        <Field label="Collections to read" name="collections" hint="The subscription’s own" />
        <Field label="Accounts to read" name="dids" hint="Its own, or all that the relay lists" />
      </div>
      <button type="submit" class="primary">
        Start
      </button>
    </form>
  </details>
);

export const FeedForm = () => (
  <form id="feed-form" class="fields" method="post">
    <Field label="Keyword" name="keyword" type="search" />
    <Field label="Author" name="author" type="search" hint="Part of a DID" />
    <Field label="Type" name="type" type="search" hint="post, like, delete, account…" />
    <button type="button" id="feed-pause">
      Pause feed
    </button>
  </form>
);
