import mongoose from 'mongoose';

export async function openDatabase(): Promise<void> {
  const url = process.env.MONGODB_URL;
  if (!url) throw new Error('Set MONGODB_URL to the address of the database');
  await mongoose.connect(url);
}

export async function closeDatabase(): Promise<void> {
  await mongoose.disconnect();
  console.log('The database is closed');
}
