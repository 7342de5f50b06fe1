import { toUtf8 } from '../../base/utf8.ts';

export interface Run {
  kind: 'own' | 'value' | 'link';
  text: string;
}

/** The limits of `app.bsky.feed.post`. */
const [MAX_GRAPHEMES, MAX_BYTES] = [300, 3000];

const segmenter = new Intl.Segmenter();
const graphemesOf = (text: string) => Array.from(segmenter.segment(text), ({ segment }) => segment);
const joined = (runs: Run[]) => runs.map(({ text }) => text).join('');
const fits = (text: string) => toUtf8(text).length <= MAX_BYTES && graphemesOf(text).length <= MAX_GRAPHEMES;

/** The runs of one kind, each cut to at most as many characters as lets the whole fit, or else to none. */
function shortened(runs: Run[], kind: Run['kind']): Run[] {
  const split = runs.map(({ text }) => graphemesOf(text.slice(0, MAX_BYTES + 1)));
  const cutTo = (most: number) =>
    runs.map((run, index): Run => {
      const graphemes = split[index] ?? [];
      const isCut = run.kind === kind && (graphemes.length > most || run.text.length > MAX_BYTES);
      return isCut
        ? { kind: 'own', text: most > 0 ? `${graphemes.slice(0, Math.min(most, graphemes.length) - 1).join('')}…` : '' }
        : run;
    });
  let [low, high] = [0, MAX_GRAPHEMES];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (fits(joined(cutTo(middle)))) low = middle;
    else high = middle - 1;
  }
  return cutTo(low);
}

/** A post's text within its limits, with a facet for each link. Strangers' words give way first, and links last. */
export function postText(given: Run[]): { text: string; facets: object[] } {
  let runs = given;
  for (const kind of ['value', 'own', 'link'] as const) {
    if (joined(runs).length > MAX_BYTES || !fits(joined(runs))) runs = shortened(runs, kind);
  }
  let byteEnd = 0;
  const facets = runs.flatMap(({ kind, text }) => {
    const byteStart = byteEnd;
    byteEnd += toUtf8(text).length;
    return kind === 'link' && URL.canParse(text)
      ? [{ index: { byteStart, byteEnd }, features: [{ $type: 'app.bsky.richtext.facet#link', uri: text }] }]
      : [];
  });
  return { text: joined(runs), facets };
}
