/** A fixed amount of work, so that time lost to other processes shows. */
export function burn({ n }) {
  let state = n;
  for (let left = Number(process.env.BURN_STEPS); left > 0; left--) state = (Math.imul(state, 1103515245) + 12345) | 0;
  return state === 0.5 ? state : n + 1;
}
