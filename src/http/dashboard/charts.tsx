import { count, isoTime } from '../../base/plain.ts';
import { Panel } from './parts.tsx';

const HEIGHT = 40;

/** Counts have a total. Levels, which have a unit, have only a peak. */
const SERIES: Record<string, [title: string, unit?: string]> = {
  received: ['Received'],
  delivered: ['Delivered'],
  failed: ['Failed'],
  responseMs: ['Response time', 'ms'],
  oldestSeconds: ['Backlog age', 's'],
};

type Sample = { minute: number };

/** Each series has its own scale: a few failures would vanish beside the events received. */
function Bars({ samples, series, step }: { samples: Sample[]; series: string; step: string }) {
  const [title = series, unit] = SERIES[series] ?? [];
  const values = samples.map((sample) => Number(Reflect.get(sample, series)));
  const peak = Math.max(...values);
  const total = unit ? '' : count(values.reduce((sum, value) => sum + value, 0));
  return (
    <figure class={`chart ${series}`}>
      <figcaption>
        <span>
          {title} <b>{total}</b>
        </span>
        <span class="muted">
          peak {count(peak)} {unit ?? `/ ${step}`}
        </span>
      </figcaption>
      <svg
        viewBox={`0 0 ${samples.length} ${HEIGHT}`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title}: ${total || `at most ${count(peak)} ${unit}`}`}
      >
        {samples.map(({ minute }, index) => {
          const value = values[index] ?? 0;
          const height = Math.max(1, (value / peak) * HEIGHT);
          return (
            value > 0 && (
              <rect x={index + 0.1} width={0.8} y={(HEIGHT - height).toFixed(1)} height={height.toFixed(1)}>
                <title>{`${isoTime(minute * 60_000).slice(11, 16)} UTC: ${count(value)}`}</title>
              </rect>
            )
          );
        })}
      </svg>
    </figure>
  );
}

const ChartPanel = (props: { id: string; title: string; from: string; step: string; samples: Sample[] }) => (
  <Panel id={props.id} title={props.title}>
    {Object.keys(SERIES)
      .filter((series) => series in (props.samples[0] ?? {}))
      .map((series) => (
        <Bars samples={props.samples} series={series} step={props.step} />
      ))}
    <p class="axis muted">
      <span>{props.from}</span>
      <span>now</span>
    </p>
  </Panel>
);

export const ChartPanels = ({ hour, day }: Record<'hour' | 'day', Sample[]>) => (
  <div class="columns">
    <ChartPanel id="hour" title="Last hour" from="60 min ago" step="min" samples={hour} />
    <ChartPanel id="day" title="Last day" from="24 h ago" step="30 min" samples={day} />
  </div>
);
