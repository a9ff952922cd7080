import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { Order } from './order.entity';

@Injectable()
export class OrdersService {
  constructor(@InjectRepository(Order) private readonly orders: Repository<Order>) {}

  async centsSpentBy(customerId: number): Promise<number> {
    return (await this.orders.sum('cents', { customer: { id: customerId } })) ?? 0;
  }
}
