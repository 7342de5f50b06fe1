import { inspect } from '../lab/inspector.ts';
import type { Vars } from '../lab/runtime.ts';
import { fixed, head, row } from './report.ts';
import { addCrowd, load, loadFirehose, rateOf, readingRate } from './speed.ts';
import { startStation } from './station.ts';

interface Profile {
  nodes: { id: number; callFrame: { functionName: string } }[];
  samples: number[];
}

/** Prints where the runtime's thread spends a run, by each function's own time. */
export async function profile(title: string, count: number, vars: Vars, crowded = false): Promise<void> {
  await using station = await startStation('jetbridge', vars, { inspect: true });
  using inspector = await inspect(station.runtime);
  if (crowded) await addCrowd(station);
  let run = () => rateOf(station, count);
  if (vars.SOURCE === 'firehose') {
    const matching = await loadFirehose(station, count);
    run = () => readingRate(station, count, matching);
  } else load(station, count);
  await inspector.call('Profiler.enable');
  await inspector.call('Profiler.start');
  await run();
  const { nodes, samples } = (await inspector.call<{ profile: Profile }>('Profiler.stop')).profile;
  const names = new Map(nodes.map(({ id, callFrame }) => [id, callFrame.functionName || '(anonymous)']));
  const groups = [...Map.groupBy(samples, (id) => names.get(id))].sort(([, a], [, b]) => b.length - a.length);
  head(title, 'Share of samples');
  for (const [name, { length }] of groups.slice(0, 14))
    row(`\`${name}\``, `${fixed((100 * length) / samples.length, 1)}%`);
}
