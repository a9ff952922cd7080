import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { MoreThan, Repository } from 'typeorm';
import { OrdersService } from '../orders/orders.service';
import { Customer } from './customer.entity';
import { Tier } from './tier';

const GOLD_FROM_CENTS = 10_000;

@Injectable()
export class CustomersService {
  constructor(
    @InjectRepository(Customer) private readonly customers: Repository<Customer>,
    private readonly orders: OrdersService,
  ) {}

  count(): Promise<number> {
    return this.customers.count();
  }

  async register(name: string, orderCents: number[]): Promise<void> {
    await this.customers.save({ name, orders: orderCents.map((cents) => ({ cents })) });
  }

  pageAfter(id: number, size: number): Promise<Customer[]> {
    return this.customers.find({ where: { id: MoreThan(id) }, order: { id: 'ASC' }, take: size });
  }

  /** Writes nothing if the tier is right already. */
  async assignTier(customer: Customer): Promise<void> {
    customer.tier = (await this.orders.centsSpentBy(customer.id)) >= GOLD_FROM_CENTS ? Tier.Gold : Tier.Standard;
    await this.customers.save(customer);
  }
}
