/** Adds numbers as the decimals that they were written as, so that 0.1 + 0.2 is 0.3. */
export class DecimalSum {
  /** The total is `#units` × 10 ^ `#exponent`. */
  #units = 0n;
  #exponent = 0;

  add(value: number): void {
    const [mantissa = '', power] = value.toExponential().split('e');
    const [whole = '', fraction = ''] = mantissa.split('.');
    const exponent = Number(power) - fraction.length;
    if (exponent < this.#exponent) {
      this.#units *= 10n ** BigInt(this.#exponent - exponent);
      this.#exponent = exponent;
    }
    this.#units += BigInt(whole + fraction) * 10n ** BigInt(exponent - this.#exponent);
  }

  /** The nearest number to the exact total. */
  get value(): number {
    return Number(`${this.#units}e${this.#exponent}`);
  }
}
