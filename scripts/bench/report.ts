export const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1] ?? Number.NaN;

export const fixed = (value: number, digits = 0): string =>
  value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** Prints a row of a Markdown table. */
export const row = (...cells: string[]): void => console.log(`| ${cells.join(' | ')} |`);

export function head(...cells: string[]): void {
  console.log();
  row(...cells);
  row(...cells.map(() => '---'));
}

/** A missed requirement fails the run. A missed aim is only reported. */
export function verdict(required: boolean, aimed?: boolean): string {
  if (!required) process.exitCode = 1;
  if (!required) return '**missed**';
  return aimed === undefined ? 'met' : `met, aim ${aimed ? 'met' : 'missed'}`;
}

/** Runs the measures in turn, three times over so that drift hits them alike, and gives each one's median. */
export async function mediansOf<Name extends string>(
  measure: () => Promise<Record<Name, number>>,
): Promise<Record<Name, number>> {
  const runs = [await measure(), await measure(), await measure()];
  const names = Object.keys(runs[0] ?? {}) as Name[];
  return Object.fromEntries(names.map((name) => [name, median(runs.map((run) => run[name]))])) as Record<Name, number>;
}
