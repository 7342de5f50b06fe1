import { dig, stringOr, tryParse } from '../../../base/json.ts';
import { plainLine } from '../../../base/plain.ts';
import { byId, element, fieldText } from './dom.ts';

const MAX_ROWS = 200;
const RECONNECT_MS = 2000;

function rowFor(event: unknown): HTMLElement {
  const commit = dig(event, 'commit');
  const record = dig(commit, 'record');
  const author = stringOr(dig(event, 'did'));
  const type = commit
    ? `${stringOr(dig(commit, 'operation'))} ${stringOr(dig(commit, 'collection'))}`
    : stringOr(dig(event, 'kind'));
  const candidates = [
    dig(record, 'text'),
    dig(record, 'displayName'),
    dig(record, 'subject', 'uri'),
    dig(record, 'subject'),
  ];
  const text = candidates.map((value) => stringOr(value)).find(Boolean) ?? '';
  const about = `${new Date().toLocaleTimeString()} · ${plainLine(type, 100)} · ${plainLine(author, 100)}`;
  const row = element('li', '', element('div', 'muted', about), element('bdi', '', plainLine(text, 400)));
  Object.assign(row.dataset, { keyword: text, author, type });
  return row;
}

export function startFeed(): void {
  const [form, list, state, pause] = [
    byId<HTMLFormElement>('feed-form'),
    byId('feed'),
    byId('feed-state'),
    byId('feed-pause'),
  ];
  let paused = false;
  let socket: WebSocket | undefined;

  const applyFilters = (row: HTMLElement) => {
    const fits = (name: string) => row.dataset[name]?.toLowerCase().includes(fieldText(form, name).toLowerCase());
    row.hidden = !['keyword', 'author', 'type'].every(fits);
  };

  /** Holds a socket only while someone can see the feed move. */
  const sync = () => {
    if (paused || document.hidden) {
      socket?.close();
      socket = undefined;
      state.textContent = 'Paused.';
      return;
    }
    if (socket) return;
    const opened = new WebSocket(`${location.origin.replace(/^http/, 'ws')}/tail`);
    socket = opened;
    state.textContent = 'Connecting…';
    opened.onopen = () => {
      state.textContent = 'Live: matched events, sampled when there are more than 25 a second.';
    };
    opened.onmessage = ({ data }) => {
      const row = rowFor(tryParse(data));
      applyFilters(row);
      list.prepend(row);
      // Hidden rows go first, so that a rare match stays in view on a busy stream.
      if (list.childElementCount > MAX_ROWS)
        ([...list.querySelectorAll('[hidden]')].at(-1) ?? list.lastElementChild)?.remove();
    };
    opened.onclose = () => {
      if (socket !== opened) return;
      socket = undefined;
      state.textContent = 'Reconnecting…';
      setTimeout(sync, RECONNECT_MS);
    };
  };

  form.addEventListener('input', () => list.querySelectorAll('li').forEach(applyFilters));
  form.addEventListener('submit', (event) => event.preventDefault());
  pause.addEventListener('click', () => {
    paused = !paused;
    pause.textContent = paused ? 'Resume feed' : 'Pause feed';
    sync();
  });
  document.addEventListener('visibilitychange', sync);
  sync();
}
