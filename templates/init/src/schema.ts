import { Format } from 'millrace';
import { z } from 'zod/v4';

export const Order = z.object({
  id: z.string(),
  customer: z.string(),
  cents: z.int(),
  at: z.date(),
});
export type Order = z.infer<typeof Order>;

/** Each entry of the stream has one field, `data`, which holds an order as JSON. */
export const layout = { schema: Order, format: Format.json('data') };
