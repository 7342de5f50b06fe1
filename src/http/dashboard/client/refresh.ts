import morphdom from 'morphdom';
import { byId } from './dom.ts';

const INTERVAL_MS = 3000;

/** The server renders and escapes the markup. Morphing it in keeps focus, selection and scroll position. */
async function update(path: string): Promise<void> {
  const response = await fetch(path, { signal: AbortSignal.timeout(10_000) });
  if (response.status === 401) return location.assign('/stats/html');
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  const fragment = new DOMParser().parseFromString(await response.text(), 'text/html');
  for (const region of [...fragment.body.children]) morphdom(byId(region.id), region);
}

export async function refresh(): Promise<void> {
  const paths = ['/dashboard/overview', ...(document.getElementById('admin') ? ['/dashboard/admin'] : [])];
  const results = await Promise.allSettled(paths.map(update));
  byId('stale').hidden = results.every(({ status }) => status === 'fulfilled');
}

/** A hidden tab asks for nothing: requests count against the Free plan. */
export async function keepFresh(): Promise<void> {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, INTERVAL_MS);
}
