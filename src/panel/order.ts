/** The ids of runs and batches sort by the time of acceptance. */
export function oldestFirst(a: { id: string }, b: { id: string }): number {
  return a.id < b.id ? -1 : 1;
}
