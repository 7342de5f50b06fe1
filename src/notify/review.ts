/** Decides when the owner is told of trouble, and of its end. */

export interface Trouble {
  /** The same for as long as it is the same trouble, whatever numbers its text has. */
  key: string;
  text: string;
}

interface Watched {
  text: string;
  isTold: boolean;
  /** Since when it has been other than the owner was told. */
  differsSinceMs: number | null;
  /** How often the owner has been told of it lately, and when last. */
  times: number;
  toldMs: number;
}

export type Watch = [key: string, Watched][];

export interface News {
  status: 'problem' | 'resolved';
  problems: string[];
}

const LASTS_MS = 30_000;
const MAX_CALM_MS = 6 * 3_600_000;
const FORGOTTEN_MS = 86_400_000;

/** Each time that a trouble comes back, it must stay away twenty times as long to count as over. */
const patienceMs = ({ isTold, times }: Watched) =>
  isTold ? Math.min(MAX_CALM_MS, LASTS_MS * 20 ** (times - 1)) : LASTS_MS;

/** The watch as it is now, and what to tell. Give `told` each piece of news that has gone out. */
export function review(
  before: Watch,
  troubles: Trouble[],
  nowMs: number,
): { watch: Watch; news: (News & { keys: string[] })[] } {
  const present = new Map(troubles.map(({ key, text }) => [key, text]));
  const known = new Map(before);
  const watch = [...new Set([...known.keys(), ...present.keys()])].flatMap((key): Watch => {
    const old = known.get(key) ?? { text: '', isTold: false, differsSinceMs: null, times: 0, toldMs: 0 };
    const isRecent = nowMs - old.toldMs < FORGOTTEN_MS;
    if (!present.has(key) && !old.isTold && !isRecent) return [];
    const differsSinceMs = present.has(key) === old.isTold ? null : (old.differsSinceMs ?? nowMs);
    const text = old.isTold ? old.text : (present.get(key) ?? old.text);
    return [[key, { ...old, text, differsSinceMs, times: isRecent || old.isTold ? old.times : 0 }]];
  });
  const due = watch.filter(([, one]) => one.differsSinceMs !== null && nowMs - one.differsSinceMs >= patienceMs(one));
  const news = (['problem', 'resolved'] as const).flatMap((status) => {
    const about = due.filter(([, { isTold }]) => isTold === (status === 'resolved'));
    return about.length > 0
      ? [{ status, keys: about.map(([key]) => key), problems: about.map(([, { text }]) => text) }]
      : [];
  });
  return { watch, news };
}

export const told = (watch: Watch, keys: string[], nowMs: number): Watch =>
  watch.map(([key, one]) => {
    const times = one.times + Number(!one.isTold);
    return [
      key,
      keys.includes(key) ? { ...one, isTold: !one.isTold, differsSinceMs: null, times, toldMs: nowMs } : one,
    ];
  });
