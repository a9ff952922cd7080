import { Column, Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Customer } from '../customers/customer.entity';

@Entity('orders')
export class Order {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column()
  cents!: number;

  @ManyToOne(
    () => Customer,
    (customer) => customer.orders,
  )
  customer!: Customer;
}
