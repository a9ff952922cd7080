import type { MigrationInterface, QueryRunner } from 'typeorm';

export class CreateShop1700000000000 implements MigrationInterface {
  async up(database: QueryRunner): Promise<void> {
    await database.query(`
      create table customers (id serial primary key, name text not null, tier text, revision integer not null);
      create table orders (id serial primary key, cents integer not null, "customerId" integer references customers);
      create index on orders ("customerId")`);
  }

  async down(database: QueryRunner): Promise<void> {
    await database.query('drop table orders, customers');
  }
}
