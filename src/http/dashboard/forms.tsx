import { SCOPES } from '../../access/api-keys.ts';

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
  'data-part'?: string;
  'data-input'?: string;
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
      {multiline ? (
        <textarea rows={2} {...common} />
      ) : (
        <input type={type} step={type === 'number' ? 'any' : undefined} {...common} />
      )}
    </label>
  );
};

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

export const KeyForm = () => (
  <details>
    <summary>Make a key</summary>
    <form id="key-form" method="post">
      <div class="fields">
        <Field label="What it is for" name="name" required />
        <Field label="Only for subscription" name="subscription" list="subscription-ids" hint="All" />
        <fieldset>
          <legend>Scopes</legend>
          {SCOPES.map((scope) => (
            <label class="check">
              <input type="checkbox" name="scopes" value={scope} /> {scope}
            </label>
          ))}
        </fieldset>
      </div>
      <button type="submit" class="primary">
        Make the key
      </button>
      <p id="new-key" aria-live="polite" />
    </form>
  </details>
);
