const INPUT_BYTES = 300;
const FIELDS = { account: 'acct_7Hq2LmX90b', email: 'billing@example.com', region: 'eu-west', notify: true };
const NOTE = 'Recompute the invoice totals. '.repeat(10);
const NOTE_LENGTH = INPUT_BYTES - JSON.stringify({ n: 10_000, ...FIELDS, note: '' }).length;

/** The input of job `n`: about 300 bytes as JSON, and the same for every contender. */
export function inputOf(n) {
  return { n, ...FIELDS, note: NOTE.slice(0, NOTE_LENGTH) };
}

/** Every job answers `n + 1`, so the stored answers show that each one really executed. */
export function assertAnswers(answers, count) {
  const distinct = new Set(answers.filter((answer) => Number.isInteger(answer) && answer >= 1 && answer <= count));
  if (answers.length !== count || distinct.size !== count) {
    throw new Error(`${count} jobs left ${answers.length} answers, ${distinct.size} of them right`);
  }
}
