import type { JSX, RefObject } from 'preact';
import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import { LogLevel } from '../../gen/taskwarden/v1/run_pb.js';
import { localIso } from '../format.js';
import type { LogRow } from './log-buffer.js';
import { LogWrapping } from './log-wrapping.js';

const ROW_PX = 20;
const VIEW_ROWS = 22;
const SPARE_ROWS = 20;
const PADDING_PX = 17;
const MIN_COLUMNS = 10;
/** Browsers cap an element's height. Past this, a pixel of scrolling stands for more than a pixel of log. */
const MAX_HEIGHT_PX = 8_000_000;

interface LogWindowProps {
  readonly rows: readonly LogRow[];
  /** Whether to keep the last row in sight. */
  readonly following: boolean;
  onFollowing(following: boolean): void;
}

/** Draws only the rows in sight, so its cost does not depend on the length of the log. */
export function LogWindow({ rows: whole, following, onFollowing }: LogWindowProps): JSX.Element {
  const box = useRef<HTMLDivElement>(null);
  const columns = useColumns(box);
  const rows = useMemo(() => new LogWrapping(whole, columns), [whole, columns]).current();
  const [scrolled, setScrolled] = useState(0);
  const fullPx = rows.length * ROW_PX;
  const heightPx = Math.min(fullPx, MAX_HEIGHT_PX);
  const viewPx = Math.min(fullPx, VIEW_ROWS * ROW_PX);
  const rangePx = heightPx - viewPx;
  const topPx = following ? rangePx : Math.min(scrolled, rangePx);
  const logTopPx = rangePx > 0 ? (topPx / rangePx) * (fullPx - viewPx) : 0;
  const first = Math.max(0, Math.floor(logTopPx / ROW_PX) - SPARE_ROWS);
  const shown = rows.slice(first, first + VIEW_ROWS + 2 * SPARE_ROWS);
  const pinnedAt = useRef(0);

  useLayoutEffect(() => {
    if (!following || !box.current) return;
    box.current.scrollTop = rangePx;
    pinnedAt.current = box.current.scrollTop;
    setScrolled(pinnedAt.current);
  }, [following, rangePx]);

  const scroll = ({ scrollTop }: HTMLElement): void => {
    setScrolled(scrollTop);
    // Scroll events come late, by when the log may have grown. Only a move up is the user's wish to stay behind.
    if (scrollTop < Math.min(pinnedAt.current, rangePx) - 2) onFollowing(false);
    else if (scrollTop > pinnedAt.current && scrollTop >= rangePx - 2) onFollowing(true);
    pinnedAt.current = scrollTop;
  };

  // A browser animates these jumps, and by the end of that the log may have grown, or another key have cut it short.
  const jump = (event: KeyboardEvent): void => {
    if (!box.current || (event.key !== 'Home' && event.key !== 'End')) return;
    event.preventDefault();
    box.current.scrollTop = event.key === 'Home' ? 0 : rangePx;
    scroll(box.current);
  };

  return (
    <div
      ref={box}
      class="log"
      role="log"
      aria-label="Log lines"
      aria-live="off"
      // biome-ignore lint/a11y/noNoninteractiveTabindex: a box that scrolls must take the focus
      tabIndex={0}
      style={{ '--row': `${ROW_PX}px`, height: `${viewPx}px` }}
      onKeyDown={jump}
      onScroll={(event) => scroll(event.currentTarget)}
    >
      <div class="log-length" style={{ height: `${heightPx}px` }}>
        <div style={{ transform: `translateY(${topPx - logTopPx + first * ROW_PX}px)` }}>
          {shown.map((row, index) => (
            <Row key={first + index} row={row} />
          ))}
        </div>
      </div>
    </div>
  );
}

/** How many characters of text fit in a row. Rows stay equally high, so a long line is wrapped by making more of them. */
function useColumns(box: RefObject<HTMLElement | null>): number {
  const [columns, setColumns] = useState(Infinity);
  useLayoutEffect(() => {
    const element = box.current;
    const pen = document.createElement('canvas').getContext('2d');
    if (!element || !pen) return undefined;
    const measure = (): void => {
      const { fontSize, fontFamily } = getComputedStyle(element);
      pen.font = `${fontSize} ${fontFamily}`;
      const left = element.querySelector('bdi')?.getBoundingClientRect().left ?? 0;
      const room = element.getBoundingClientRect().left - element.scrollLeft + element.clientWidth - left - PADDING_PX;
      setColumns(Math.max(MIN_COLUMNS, Math.floor(room / pen.measureText('0').width)));
    };
    measure();
    const observer = new ResizeObserver(() => requestAnimationFrame(measure));
    observer.observe(element);
    return () => observer.disconnect();
  }, []);
  return columns;
}

function Row({ row }: { row: LogRow }): JSX.Element {
  if (row.kind === 'marker') return <div class="log-row marker">{row.text}</div>;
  const level = LogLevel[row.level] ?? '';
  const begins = row.kind === 'entry';
  return (
    <div class={`log-row ${level.toLowerCase()}`}>
      <span class="log-time">{begins && `${localIso(row.atMs).slice(11)} `}</span>
      <span class="log-level">{begins && `${level} `}</span>
      <bdi>{row.text}</bdi>
    </div>
  );
}
