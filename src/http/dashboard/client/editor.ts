import { messageOf } from '../../../base/errors.ts';
import { plainLine } from '../../../base/plain.ts';
import { call, describe, report } from './api.ts';
import { byId, element, fieldText } from './dom.ts';
import { fillForm, flatten, readForm, showFieldsOfType } from './subscription-fields.ts';

const MASKED_FIELDS = ['url', 'bearerToken', 'botToken', 'headers', 'appPassword'];

function changeTable(before: unknown, after: unknown, draft: object): HTMLElement {
  const [old, next, typed] = [flatten(before), flatten(after), flatten(draft)];
  // Two different secrets can have the same mask, so there it is what was typed that tells.
  const isRetyped = (name: string) => MASKED_FIELDS.includes(name) && typed.get(name) !== old.get(name);
  const changed = [...new Set([...next.keys(), ...old.keys()])].filter(
    (name) => old.get(name) !== next.get(name) || isRetyped(name),
  );
  if (changed.length === 0) return element('p', 'muted', 'Nothing changes.');
  const cell = (tag: string, value = '–') =>
    element('td', '', element(tag, '', plainLine(value.replaceAll('\n', ', '), 500)));
  const rows = changed.map((name) =>
    element('tr', '', element('th', '', name), cell('del', old.get(name)), cell('ins', next.get(name))),
  );
  const head = element('tr', '', ...['Field', 'Now', 'After'].map((title) => element('th', '', title)));
  const caption = element('caption', '', before ? 'This changes the subscription:' : 'This adds a subscription:');
  return element('table', 'changes', caption, element('thead', '', head), element('tbody', '', ...rows));
}

/** Returns a function that loads a stored subscription into the form. */
export function startEditor(): (id: string) => Promise<void> {
  const [form, preview, apply] = [
    byId<HTMLFormElement>('subscription-form'),
    byId('preview'),
    byId<HTMLButtonElement>('apply'),
  ];
  const path = () => `/subscriptions/${encodeURIComponent(fieldText(form, 'id'))}`;
  let edits = 0;

  const invalidate = () => {
    edits++;
    apply.disabled = true;
    preview.replaceChildren();
    showFieldsOfType(form);
  };
  const attempt = (work: () => Promise<void>) =>
    work().catch((error) => preview.replaceChildren(element('p', 'error', messageOf(error))));

  form.addEventListener('input', invalidate);
  // The event comes before the fields are cleared.
  form.addEventListener('reset', () => setTimeout(invalidate));
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    void attempt(async () => {
      const [draft, previewed] = [readForm(form), edits];
      const after = await call<unknown>('PUT', `${path()}?dryRun=true`, JSON.stringify(draft));
      const { subscriptions } = await call<{ subscriptions: { id: string }[] }>('GET', '/subscriptions');
      // What is applied must be what was shown.
      if (previewed !== edits) return;
      preview.replaceChildren(
        changeTable(
          subscriptions.find(({ id }) => id === fieldText(form, 'id')),
          after,
          draft,
        ),
      );
      apply.disabled = false;
    });
  });
  apply.addEventListener('click', () =>
    attempt(async () => {
      await call('PUT', path(), JSON.stringify(readForm(form)));
      const message = `Saved ${fieldText(form, 'id')}.`;
      form.reset();
      await report(Promise.resolve({ message }));
    }),
  );
  byId('test-draft').addEventListener('click', () =>
    attempt(async () => {
      if (!form.reportValidity()) return;
      const answer = await call('POST', `${path()}/test`, JSON.stringify({ draft: readForm(form) }));
      preview.querySelector('.test')?.remove();
      preview.append(element('p', answer.error ? 'test error' : 'test', describe(answer)));
    }),
  );
  showFieldsOfType(form);

  return (id) =>
    attempt(async () => {
      byId<HTMLDetailsElement>('editor').open = true;
      fillForm(form, await call<unknown>('GET', `/subscriptions/${id}`));
      invalidate();
      form.querySelector('input')?.focus();
    });
}
