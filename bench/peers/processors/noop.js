export default async (job) => job.data.n + 1;
