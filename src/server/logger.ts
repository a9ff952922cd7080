import { type DestinationStream, type Logger, pino } from 'pino';

/** What JSON leaves raw and a terminal would act on: DEL, the C1 controls, and marks that reorder or break text. */
const RAW_IN_JSON = /[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g;
const CONTROLS = /\p{Cc}/gu;

/** Logs to standard output: JSON lines, or readable text on a terminal. Neither can carry a control sequence. */
export async function createLogger(level: string): Promise<Logger> {
  const format = process.stdout.isTTY ? await prettyFormat() : (line: string) => line;
  // A pipe's reader may stall or leave without stopping the node. On a terminal, logs stay in order with other output.
  const stdout = pino.destination({ dest: 1, sync: process.stdout.isTTY === true });
  const destination: DestinationStream = { write: (line) => stdout.write(format(line).replace(RAW_IN_JSON, escaped)) };
  return pino(
    { level, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (label) => ({ level: label }) } },
    destination,
  );
}

async function prettyFormat(): Promise<(line: string) => string> {
  const { prettyFactory } = await import('pino-pretty');
  const pretty = prettyFactory({ ignore: 'pid,hostname', translateTime: 'SYS:HH:MM:ss', singleLine: true });
  return (line) => pretty(JSON.parse(line, (key, value) => (typeof value === 'string' ? harmless(key, value) : value)));
}

/** Only a stack keeps its line breaks, which are printed indented and so cannot pass for another entry. */
function harmless(key: string, text: string): string {
  return text.replace(CONTROLS, (character) =>
    key === 'stack' && character === '\n' ? character : escaped(character),
  );
}

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
