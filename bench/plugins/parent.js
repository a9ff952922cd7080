import { inputOf } from '../jobs.js';

function* inputs(count) {
  for (let n = 0; n < count; n++) yield inputOf(n);
}

export default {
  resumable: true,
  async run({ task, count }, ctx) {
    const { outcomes } = await ctx.map('children', task, inputs(count));
    let right = 0;
    for await (const { index, result } of outcomes) if (result === index + 1) right++;
    return right;
  },
};
