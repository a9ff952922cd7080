import type { JSX } from 'preact';

const RING = 'M14 8A6 6 0 1 1 2 8a6 6 0 0 1 12 0';

/** Strokes on a 16 by 16 grid. Each state has its own shape, so none relies on colour. */
const SHAPES = {
  check: 'M3 8.5 6.5 12 13 4.5',
  cross: 'M4 4l8 8M12 4l-8 8',
  clock: `${RING}M8 4.5V8l2.5 1.5`,
  barred: `${RING}M4 12l8-8`,
  warning: 'M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.1',
  play: 'M5 3v10l8-5z',
  pause: 'M5.5 3.5v9M10.5 3.5v9',
  lines: 'M3 4h10M3 8h10M3 12h6',
  person: 'M10.5 5a2.5 2.5 0 1 1-5 0 2.5 2.5 0 0 1 5 0M3 13.5c.5-4.5 9.5-4.5 10 0',
  ring: 'M12 8a4 4 0 1 1-8 0 4 4 0 0 1 8 0',
  join: 'M3 3v3a3 3 0 0 0 3 3h7M10 6l3 3-3 3',
  contrast: `${RING}M8 2v12M8 5h4.5M8 8h6M8 11h4.5`,
} as const;

export type Shape = keyof typeof SHAPES;

export function Icon({ shape }: { shape: Shape }): JSX.Element {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={SHAPES[shape]} />
    </svg>
  );
}
