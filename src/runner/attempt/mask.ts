import { MASK } from '../../model/secrets.js';

export type Mask = (text: string) => string;

export const NO_MASK: Mask = (text) => text;

/** Hides secrets as they are, and as JSON, a URL, a form or `console.log` would have escaped them. */
export function maskOf(secrets: readonly string[] | undefined): Mask {
  const forms = [...new Set(secrets?.flatMap(formsOf))].filter((form) => form !== '');
  return forms.length === 0 ? NO_MASK : (text) => hide(text, forms);
}

function formsOf(secret: string): string[] {
  const whole = secret.toWellFormed();
  const json = JSON.stringify(secret).slice(1, -1);
  const url = new URL('http://host');
  url.password = whole;
  const quoted = json.replaceAll('\\"', '"');
  // `console.log` prints a long string inside an object line by line.
  const lines = secret.split(/\r?\n/).filter((line) => line.length >= 8);
  const form = new URLSearchParams({ s: whole }).toString().slice(2);
  const escaped = [json, quoted, quoted.replaceAll("'", "\\'"), encodeURIComponent(whole), encodeURI(whole)];
  return [secret, ...escaped, form, url.password, ...lines];
}

/** Finds every match before it replaces any, so that secrets which overlap leave no part showing. */
function hide(text: string, forms: readonly string[]): string {
  const spans: [start: number, end: number][] = [];
  for (const form of forms) {
    for (let at = text.indexOf(form); at >= 0; at = text.indexOf(form, at + form.length)) {
      spans.push([at, at + form.length]);
    }
  }
  let shown = '';
  let next = 0;
  for (const [start, end] of spans.sort((a, b) => a[0] - b[0])) {
    if (start >= next) shown += text.slice(next, start) + MASK;
    next = Math.max(next, end);
  }
  return shown + text.slice(next);
}
