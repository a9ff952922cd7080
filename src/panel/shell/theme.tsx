import type { JSX } from 'preact';
import { Observable, useObserved } from '../live/observable.js';
import { recall, remember } from '../storage.js';
import { Icon } from '../ui/icon.js';

const KEY = 'taskwarden.theme';
const THEMES = ['auto', 'light', 'dark'];

const theme = new Observable(recall('localStorage', KEY) ?? 'auto');

document.documentElement.dataset.theme = theme.value;
theme.subscribe((chosen) => {
  document.documentElement.dataset.theme = chosen;
  remember('localStorage', KEY, chosen);
});

export function ThemeButton(): JSX.Element {
  const current = useObserved(theme);
  const next = THEMES[(THEMES.indexOf(current) + 1) % THEMES.length] as string;
  const label = `Theme: ${current}. Switch to ${next}`;
  return (
    <button type="button" class="small" aria-label={label} title={label} onClick={() => theme.set(next)}>
      <Icon shape="contrast" />
    </button>
  );
}
