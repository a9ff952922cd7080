import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module';
import { CustomersService } from './customers/customers.service';

/** Adds 300 customers with no tier. Every third one has spent enough for gold. */
async function seed(): Promise<void> {
  const app = await NestFactory.createApplicationContext(AppModule);
  for (let n = 1; n <= 300; n++) {
    await app.get(CustomersService).register(`Customer ${n}`, n % 3 === 0 ? [6000, 4000] : [6000]);
  }
  await app.close();
}

void seed();
