import { call, report } from './api.ts';
import { byId, fieldList, fieldText } from './dom.ts';
import { startEditor } from './editor.ts';
import { startFeed } from './feed.ts';
import { keepFresh } from './refresh.ts';

function startAdmin(): void {
  const edit = startEditor();
  startFeed();

  // One listener for all buttons, since refreshing replaces them.
  document.addEventListener('click', ({ target }) => {
    const data = target instanceof HTMLElement ? target.dataset : {};
    if (data.edit) void edit(data.edit);
    const [method, path] = data.call?.split(' ') ?? [];
    if (method && path && (!data.confirm || confirm(data.confirm))) void report(call(method, path, data.body));
  });

  const form = byId<HTMLFormElement>('backfill-form');
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    const [collections, dids] = [fieldList(form, 'collections'), fieldList(form, 'dids')];
    const body = JSON.stringify({ subscription: fieldText(form, 'subscription'), collections, dids });
    void report(call('POST', '/backfills', body).then(() => ({ message: 'The backfill has started.' })));
  });
}

if (document.getElementById('admin')) startAdmin();
void keepFresh();
