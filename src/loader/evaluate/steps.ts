// Evaluation is written once, as a generator that yields only what it must wait for. `require` runs it straight through,
// and `import` awaits what it yields. So no callback runs between two modules unless one of them really waits.

export type Steps<Result> = Generator<Promise<unknown>, Result, unknown>;

export function* wait<Value>(promise: Promise<Value>): Steps<Value> {
  return (yield promise) as Value;
}

/** For steps that were told that they cannot wait. */
export function runNow<Result>(steps: Steps<Result>): Result {
  const step = steps.next();
  if (!step.done) throw new Error('A module tried to wait inside require()');
  return step.value;
}

export async function runAwaiting<Result>(steps: Steps<Result>): Promise<Result> {
  let step = steps.next();
  while (!step.done) {
    step = await step.value.then(
      (value) => steps.next(value),
      (error) => steps.throw(error),
    );
  }
  return step.value;
}
