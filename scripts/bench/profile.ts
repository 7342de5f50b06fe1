import { inspect } from '../lab/inspector.ts';
import { fixed, head, row } from './report.ts';
import type { Workload } from './speed.ts';
import { startStation } from './station.ts';

interface Profile {
  nodes: { id: number; callFrame: { functionName: string } }[];
  samples: number[];
}

/** Prints where the runtime's thread spends a run, by each function's own time. */
export async function profile(title: string, { vars, prepare }: Workload): Promise<void> {
  await using station = await startStation('jetbridge', vars, { inspect: true });
  using inspector = await inspect(station.runtime);
  const run = await prepare(station);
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
