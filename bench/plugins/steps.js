const STEPS_AT_ONCE = 1000;

/** Takes its first and last `sample` steps one by one, and those between in groups. It calls `meter` between the parts. */
export default {
  resumable: true,
  async run({ count, sample, meter }, ctx) {
    let taken = 0;
    let sum = 0;
    const step = () => ctx.step(`step ${taken++}`, () => 1);
    const takeUpTo = async (end, atOnce) => {
      while (taken < end) {
        const results = await Promise.all(Array.from({ length: Math.min(atOnce, end - taken) }, step));
        for (const result of results) sum += result;
      }
      await (await fetch(meter)).text();
    };
    await takeUpTo(1, 1);
    await takeUpTo(1 + sample, 1);
    await takeUpTo(count - sample, STEPS_AT_ONCE);
    await takeUpTo(count, 1);
    return sum;
  },
};
