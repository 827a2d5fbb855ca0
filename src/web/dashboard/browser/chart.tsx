import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { count } from './format.ts';
import { HISTORY_SECONDS, type Sample } from './overview.ts';

const HEIGHT_PX = 120;
const SPAN_SECONDS_MIN = 30;

interface Props {
  title: string;
  unit: string;
  samples: Sample[];
  field: Exclude<keyof Sample, 'atSeconds'>;
}

export function Chart({ title, unit, samples, field }: Props): VNode {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  useEffect(() => {
    const element = box.current!;
    const chart = (plot.current = new uPlot(optionsOf(element), [[], []], element));
    const observer = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: HEIGHT_PX }));
    observer.observe(element);
    return () => {
      observer.disconnect();
      chart.destroy();
    };
  }, []);
  const values = samples.map((sample) => sample[field]);
  const now = samples.at(-1)?.atSeconds ?? 0;
  useEffect(() => plot.current!.setData([samples.map(({ atSeconds }) => atSeconds - now), values]));
  return (
    <section class="card chart">
      <h2>{title}</h2>
      <p>
        <strong>{count(values.at(-1) ?? 0)}</strong> {unit}
      </p>
      <div
        ref={box}
        class={field}
        role="img"
        aria-label={`${title} over time, at most ${count(Math.max(0, ...values))}`}
      />
    </section>
  );
}

function optionsOf(element: HTMLElement): uPlot.Options {
  // Read at each draw, so that the chart follows the theme.
  const tint = (from: Element, alpha: number) => (): string => getComputedStyle(from).color.replace(')', `, ${alpha})`);
  const axis = { stroke: tint(document.body, 0.65), ticks: { show: false }, font: '11px system-ui' };
  const compact = new Intl.NumberFormat('en', { notation: 'compact' });
  return {
    width: element.clientWidth,
    height: HEIGHT_PX,
    padding: [8, 14, 0, 0],
    legend: { show: false },
    cursor: { show: false },
    scales: {
      x: { time: false, range: (_, min) => [Math.max(-HISTORY_SECONDS, Math.min(-SPAN_SECONDS_MIN, min)), 0] },
      y: { range: (_, _min, max) => [0, Math.max(1, max) * 1.1] },
    },
    axes: [
      { ...axis, size: 22, grid: { show: false }, values: (_, ticks) => ticks.map((s) => (s ? `−${-s} s` : 'now')) },
      {
        ...axis,
        size: 42,
        space: 28,
        grid: { stroke: tint(document.body, 0.08), width: 1 },
        values: (_, ticks) => ticks.map((tick) => (Number.isInteger(tick) ? compact.format(tick) : '')),
      },
    ],
    series: [{}, { stroke: tint(element, 1), fill: tint(element, 0.14), width: 2, points: { show: false } }],
  };
}
