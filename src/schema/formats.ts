interface Format {
  /** Completes "must be …". */
  readonly words: string;
  readonly examples: readonly string[];
  /**
   * For a library that checks the format in code, and gives no pattern. It accepts all that any library does, and
   * leaves the finer points to the start of the run.
   */
  readonly mayFit?: (text: string) => boolean;
}

const matches =
  (pattern: RegExp) =>
  (text: string): boolean =>
    pattern.test(text);
const isIpv6 = (text: string): boolean => /^[\da-f:.]*:[\da-f:.]*(%\w+)?$/i.test(text);
const isIpv4 = matches(/^\d{1,3}(\.\d{1,3}){3}$/);
const isRange =
  (isAddress: (text: string) => boolean) =>
  (text: string): boolean =>
    /\/\d{1,3}$/.test(text) && isAddress(text.slice(0, text.lastIndexOf('/')));

const UUID: Format = {
  words: 'a UUID',
  examples: ['4', '7', '6'].map((version) => `3f2b8c1e-5a6d-${version}e7f-8a9b-0c1d2e3f4a5b`),
  mayFit: matches(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i),
};
const URI: Format = {
  words: 'a URL',
  examples: ['https://example.com/page'],
  mayFit: (text) => URL.canParse(text.trim()),
};
const DATE_TIME: Format = {
  words: 'a date and time',
  examples: [':00Z', ':00.000Z', ':00.000000Z', 'Z', ':00', ''].map((end) => `2030-01-31T09:30${end}`),
  mayFit: matches(/^\d{4}-\d\d-\d\d[T ]\d\d:\d\d/i),
};

/** By JSON Schema's name for each, and by the libraries' where that differs. */
export const FORMATS: ReadonlyMap<unknown, Format> = new Map(
  Object.entries<Format>({
    date: { words: 'a date', examples: ['2030-01-31'], mayFit: matches(/^\d{4}-\d\d-\d\d$/) },
    time: {
      words: 'a time',
      examples: ['09:30:00', '09:30:00Z', '09:30', '09:30:00.000'],
      mayFit: matches(/^\d\d:\d\d/),
    },
    'date-time': DATE_TIME,
    datetime: DATE_TIME,
    duration: { words: 'an ISO 8601 duration', examples: ['PT1H30M'], mayFit: matches(/^[-+]?P./) },
    email: { words: 'an email address', examples: ['name@example.com'], mayFit: matches(/^[^@].*@[^@]+$/) },
    uri: URI,
    url: URI,
    uuid: UUID,
    guid: UUID,
    file: { words: 'the id of an uploaded file', examples: [`twfile_${'0'.repeat(32)}`] },
    hostname: { words: 'a host name', examples: ['example.com'] },
    ip: { words: 'an IP address', examples: ['192.0.2.1'], mayFit: (text) => isIpv4(text) || isIpv6(text) },
    ipv4: { words: 'an IPv4 address', examples: ['192.0.2.1'], mayFit: isIpv4 },
    ipv6: { words: 'an IPv6 address', examples: ['2001:db8::1'], mayFit: isIpv6 },
    cidrv4: { words: 'an IPv4 range', examples: ['192.0.2.0/24'], mayFit: isRange(isIpv4) },
    cidrv6: { words: 'an IPv6 range', examples: ['2001:db8::/32'], mayFit: isRange(isIpv6) },
    base64: {
      words: 'base64',
      examples: ['dGV4dA=='],
      mayFit: (text) => text.length % 4 === 0 && /^[A-Za-z\d+/]*={0,2}$/.test(text),
    },
    base64url: { words: 'base64url', examples: ['dGV4dA'], mayFit: matches(/^[\w-]*={0,2}$/) },
    e164: { words: 'a phone number with its country code', examples: ['+12025550123'] },
    lowercase: { words: 'in lower case', examples: ['text'] },
    uppercase: { words: 'in upper case', examples: ['TEXT'] },
    jwt: {
      words: 'a JSON Web Token',
      examples: ['eyJhbGciOiJIUzI1NiJ9.e30.c2ln'],
      mayFit: matches(/^[^.]+\.[^.]*\.[^.]*$/),
    },
  }),
);

/** Says what text of a format must be, or text that failed a pattern, without showing the pattern. */
export function formatRule(format: unknown): string {
  if (format === undefined) return 'must have the expected form';
  return `must be ${FORMATS.get(format)?.words ?? `in the format ${JSON.stringify(format)}`}`;
}
