import rates from './rates.json';

export const withTax = (cents: number): number => cents + (cents * rates.percent) / 100;
