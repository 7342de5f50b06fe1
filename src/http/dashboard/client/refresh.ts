import morphdom from 'morphdom';
import { byId } from './dom.ts';

const INTERVAL_MS = 3000;
const UNATTENDED_AFTER_MS = 300_000;
const UNATTENDED_INTERVAL_MS = 30_000;

/** The server renders and escapes the markup. Morphing it in keeps focus, selection and scroll position. */
async function update(path: string): Promise<void> {
  const response = await fetch(path, { signal: AbortSignal.timeout(10_000) });
  if (response.status === 401) return location.assign('/stats/html');
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  const fragment = new DOMParser().parseFromString(await response.text(), 'text/html');
  for (const region of [...fragment.body.children]) morphdom(byId(region.id), region);
}

export async function refresh(): Promise<void> {
  const paths = document.body.dataset.regions?.split(' ') ?? [];
  const results = await Promise.allSettled(paths.map(update));
  byId('stale').hidden = results.every(({ status }) => status === 'fulfilled');
}

/** A hidden tab asks for nothing, and one left open asks seldom: it could use up the Free plan's daily requests. */
export async function keepFresh(): Promise<never> {
  let [usedMs, refreshedMs] = [Date.now(), 0];
  for (const type of ['pointermove', 'pointerdown', 'keydown', 'visibilitychange']) {
    document.addEventListener(type, () => {
      usedMs = Date.now();
    });
  }
  for (;;) {
    const isDue = Date.now() - usedMs < UNATTENDED_AFTER_MS || Date.now() - refreshedMs >= UNATTENDED_INTERVAL_MS;
    if (isDue && !document.hidden) {
      refreshedMs = Date.now();
      await refresh();
    }
    await new Promise((resolve) => setTimeout(resolve, INTERVAL_MS));
  }
}
