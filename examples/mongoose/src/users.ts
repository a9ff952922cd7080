import { User } from '@/user';

export function countUsers(): Promise<number> {
  return User.countDocuments();
}

/** Saves a page of users again, so that the model fills in what it derives. Returns their ids, in order. */
export async function refreshUsers(afterId: string | undefined, limit: number): Promise<string[]> {
  const users = await User.find(afterId ? { _id: { $gt: afterId } } : {})
    .sort('_id')
    .limit(limit);
  for (const user of users) await user.save();
  return users.map((user) => user.id);
}

export function countByDomain(): Promise<{ _id: string | null; users: number }[]> {
  return User.aggregate([{ $group: { _id: '$domain', users: { $sum: 1 } } }, { $sort: { _id: 1 } }]);
}
