import { distance } from 'fastest-levenshtein';

/** The candidates that `name` may be a slip for, nearest first. */
export function nearNames(name: string, candidates: Iterable<string>): string[] {
  const typed = name.slice(0, 200).toLowerCase();
  const allowed = Math.max(2, Math.floor(typed.length / 3));
  return [...candidates]
    .map((candidate) => ({ candidate, edits: distance(typed, candidate.toLowerCase()) }))
    .filter(({ candidate, edits }) => edits <= allowed || (typed.length > 2 && candidate.includes(typed)))
    .sort((a, b) => a.edits - b.edits)
    .slice(0, 3)
    .map(({ candidate }) => candidate);
}
