import { type Searchable, searchable } from './keywords.ts';

/** Keys whose values are written for machines. */
const NOT_TEXT = new Set(['$type', '$link', '$bytes', 'cid', 'uri', 'mimeType', 'langs', 'createdAt']);
const MACHINE_VALUE = /^(?:[a-z][a-z0-9+.-]*:\/\/\S+|did:[a-z]+:\S+|baf[a-z2-7]{50,}|\d{4}-\d\d-\d\dT[\d:.]+\S*)$/i;
const POINTER = /^(?:at:\/\/)?(did:[^/\s#?]+)(\/[^\s#?]*)?(?:[#?]\S*)?$/;

/** Uses its own stack: real records nest deeper than the call stack goes. */
function eachString(record: unknown, visit: (key: string, value: string) => void): void {
  const stack: [string, unknown][] = [['', record]];
  for (let top = stack.pop(); top; top = stack.pop()) {
    const [key, value] = top;
    if (typeof value === 'string') visit(key, value);
    else if (Array.isArray(value)) for (const item of value) stack.push([key, item]);
    else if (typeof value === 'object' && value !== null) for (const entry of Object.entries(value)) stack.push(entry);
  }
}

/** Remembers the last record, since every subscription asks about the same one in turn. */
function forLastRecord<Found>(collect: (record: unknown) => Found): (record: unknown) => Found {
  let last: { record: unknown; found: Found } | undefined;
  return (record) => {
    if (!last || last.record !== record) last = { record, found: collect(record) };
    return last.found;
  };
}

/** What people wrote in a record. */
export const textsOf = forLastRecord((record) => {
  const texts: Searchable[] = [];
  eachString(record, (key, value) => {
    if (key === 'text' || !(NOT_TEXT.has(key) || MACHINE_VALUE.test(value))) texts.push(searchable(value));
  });
  return texts;
});

/** The DIDs and record URIs that a record points at. A URI also points at its account. */
export const targetsOf = forLastRecord((record) => {
  const targets: string[] = [];
  eachString(record, (key, value) => {
    const [, did, path] = (key !== 'text' && POINTER.exec(value)) || [];
    if (did) targets.push(did);
    if (path) targets.push(`at://${did}${path}`);
  });
  return targets;
});
