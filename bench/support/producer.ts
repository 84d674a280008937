import { type Handle, Queue } from "../../mod.ts";

/** Pushes `count` numbers, 256 at a time, and closes the queue. */
export default function produce(
  { handle, count }: { handle: Handle<string>; count: number },
): void {
  const queue = Queue.from<number>(handle);
  const items = Int32Array.from({ length: 256 }, (_, i) => i);
  for (let i = 0; i < count; i += items.length) queue.pushManySync(items);
  queue.close();
}
