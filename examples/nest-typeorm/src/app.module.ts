import { Logger, Module, type OnApplicationShutdown } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Customer } from './customers/customer.entity';
import { CustomersService } from './customers/customers.service';
import { Order } from './orders/order.entity';
import { OrdersService } from './orders/orders.service';

@Module({
  imports: [
    TypeOrmModule.forRootAsync({
      useFactory: () => ({
        type: 'postgres',
        url: process.env.DATABASE_URL,
        entities: [`${__dirname}/**/*.entity.{js,ts}`],
        migrations: [`${__dirname}/migrations/*.{js,ts}`],
        migrationsRun: true,
      }),
    }),
    TypeOrmModule.forFeature([Customer, Order]),
  ],
  providers: [CustomersService, OrdersService],
})
export class AppModule implements OnApplicationShutdown {
  onApplicationShutdown(): void {
    new Logger('Shop').log('The shop has closed');
  }
}
