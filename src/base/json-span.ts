import { tryParse } from './json.ts';

/**
 * Finds values inside JSON text so that they can be passed on untouched: parsing and writing them again would
 * round 64-bit integers and overflow the stack on deep nesting. This does not validate, but ends on any input.
 */
export interface Span {
  start: number;
  end: number;
}

const [SPACE, QUOTE, COMMA, COLON, BACKSLASH, OPENING, CLOSING] = [32, 34, 44, 58, 92, 123, 125];
/** The bit in which `[` and `]` differ from `{` and `}`. */
const SQUARE_TO_CURLY = 32;

function endOfString(text: string, open: number): number {
  for (let at = text.indexOf('"', open + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let slashes = 0;
    while (text.charCodeAt(at - 1 - slashes) === BACKSLASH) slashes++;
    if (slashes % 2 === 0) return at + 1;
  }
  return text.length;
}

/** As `tryParse`, and far quicker for a string with no escape. */
export function stringIn(text: string, { start, end }: Span): unknown {
  const inner = text.slice(start + 1, end - 1);
  const isPlain = text.charCodeAt(start) === QUOTE && end - start > 1 && !inner.includes('\\');
  return isPlain ? inner : tryParse(text.slice(start, end));
}

/** Where the value or the key that begins here is followed by a comma, a colon or its parent's end. */
function delimiterAfter(text: string, start: number, end: number): number {
  for (let [at, depth] = [start, 0]; at < end; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) at = endOfString(text, at) - 1;
    else if ((code | SQUARE_TO_CURLY) === OPENING) depth++;
    else if ((code | SQUARE_TO_CURLY) === CLOSING ? depth-- === 0 : depth === 0 && (code === COMMA || code === COLON))
      return at;
  }
  return end;
}

/** The members of the object, or the items of the array, at `parent`. An item's key is undefined. */
export function children(text: string, parent: Span): (Span & { key: unknown })[] {
  const found: ReturnType<typeof children> = [];
  let [at, key]: [number, unknown] = [parent.start, undefined];
  while (text.charCodeAt(at) <= SPACE) at++;
  let goesOn = (text.charCodeAt(at) | SQUARE_TO_CURLY) === OPENING;
  while (goesOn) {
    const child = { key, start: at + 1, end: delimiterAfter(text, at + 1, parent.end) };
    at = child.end;
    if (at >= parent.end) break;
    while (child.start < child.end && text.charCodeAt(child.start) <= SPACE) child.start++;
    while (child.start < child.end && text.charCodeAt(child.end - 1) <= SPACE) child.end--;
    if (text.charCodeAt(at) === COLON) key = stringIn(text, child);
    else if (child.end > child.start) found.push(child);
    goesOn = (text.charCodeAt(at) | SQUARE_TO_CURLY) !== CLOSING;
  }
  return found;
}

/** Where the value at `path` lies. Of repeated keys the last one counts, as in `JSON.parse`. */
export function spanAt(text: string, path: string[], from: Span = { start: 0, end: text.length }): Span | undefined {
  let span = from;
  for (const key of path) {
    let found: Span | undefined;
    for (const child of children(text, span)) if (child.key === key) found = child;
    if (!found) return undefined;
    span = found;
  }
  return span;
}

export function textAt(text: string, path: string[], from?: Span): string | undefined {
  const span = spanAt(text, path, from);
  return span && text.slice(span.start, span.end);
}
