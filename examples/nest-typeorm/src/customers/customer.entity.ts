import { Column, Entity, OneToMany, PrimaryGeneratedColumn, VersionColumn } from 'typeorm';
import { Order } from '../orders/order.entity';
import { Tier } from './tier';

@Entity('customers')
export class Customer {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column()
  name!: string;

  /** Null for the customers that are older than the tiers. */
  @Column({ nullable: true })
  tier!: Tier;

  @VersionColumn()
  revision!: number;

  @OneToMany(
    () => Order,
    (order) => order.customer,
    { cascade: true },
  )
  orders!: Order[];
}
