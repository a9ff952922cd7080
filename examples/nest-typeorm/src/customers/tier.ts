export enum Tier {
  Standard = 'standard',
  Gold = 'gold',
}
