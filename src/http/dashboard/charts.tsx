import { count, isoTime } from '../../base/plain.ts';
import { type Sample, SERIES, type Series } from '../../storage/history.ts';
import { Panel } from './parts.tsx';

const HEIGHT = 40;
const TITLES: Record<Series, string> = { received: 'Received', delivered: 'Delivered', failed: 'Failed' };

/** Each series has its own scale: a few failures would vanish beside the events received. */
function Bars({ samples, series, step }: { samples: Sample[]; series: Series; step: string }) {
  const values = samples.map((sample) => sample[series]);
  const peak = Math.max(...values);
  const total = values.reduce((sum, value) => sum + value, 0);
  return (
    <figure class={`chart ${series}`}>
      <figcaption>
        <span>
          {TITLES[series]} <b>{count(total)}</b>
        </span>
        <span class="muted">
          peak {count(peak)} / {step}
        </span>
      </figcaption>
      <svg
        viewBox={`0 0 ${samples.length} ${HEIGHT}`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${TITLES[series]}: ${count(total)}`}
      >
        {samples.map((sample, index) => {
          const height = Math.max(1, (sample[series] / peak) * HEIGHT);
          return (
            sample[series] > 0 && (
              <rect x={index + 0.1} width={0.8} y={(HEIGHT - height).toFixed(1)} height={height.toFixed(1)}>
                <title>{`${isoTime(sample.minute * 60_000).slice(11, 16)} UTC: ${count(sample[series])}`}</title>
              </rect>
            )
          );
        })}
      </svg>
    </figure>
  );
}

export const ChartPanel = (props: { id: string; title: string; from: string; step: string; samples: Sample[] }) => (
  <Panel id={props.id} title={props.title}>
    {SERIES.map((series) => (
      <Bars samples={props.samples} series={series} step={props.step} />
    ))}
    <p class="axis muted">
      <span>{props.from}</span>
      <span>now</span>
    </p>
  </Panel>
);
