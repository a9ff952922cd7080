import { model, Schema } from 'mongoose';

const schema = new Schema(
  {
    email: { type: String, required: true },
    /** Missing from the users that were last saved before it was added. */
    domain: String,
  },
  { optimisticConcurrency: true },
);

schema.pre('save', function () {
  this.domain = this.email.split('@').at(-1)?.toLowerCase();
});

export const User = model('User', schema);
