/** The cost of locks and limiters when nobody competes. */
import { TokenBucket as PeerBucket } from "limiter";
import { Mutex as PeerMutex } from "multithreading";
import { Mutex, TokenBucket } from "../mod.ts";
import { perItems } from "./support/items.ts";

const COUNT = 10_000;
const word = new Int32Array(new SharedArrayBuffer(4));
const mutex = new Mutex();
const peerMutex = new PeerMutex(word);
const bucket = new TokenBucket({ capacity: 1e12, perSecond: 1e12 });
const peerBucket = new PeerBucket({
  bucketSize: 1e12,
  tokensPerInterval: 1e12,
  interval: "second",
});

function bench(group: string, name: string, run: () => void): void {
  Deno.bench({ group, name: perItems(name, COUNT) }, run);
}

bench("uncontended lock and unlock", "Mutex", () => {
  for (let i = 0; i < COUNT; i++) mutex.lockSync().release();
});
bench("uncontended lock and unlock", "Mutex, with using", () => {
  for (let i = 0; i < COUNT; i++) {
    using _guard = mutex.lockSync();
  }
});
bench("uncontended lock and unlock", "npm:multithreading Mutex", () => {
  for (let i = 0; i < COUNT; i++) peerMutex.blockingLock()[Symbol.dispose]();
});
bench("uncontended lock and unlock", "one Atomics.add, for scale", () => {
  for (let i = 0; i < COUNT; i++) Atomics.add(word, 0, 1);
});
bench("taking a token", "TokenBucket, shared by threads", () => {
  for (let i = 0; i < COUNT; i++) bucket.tryAcquire();
});
bench("taking a token", "npm:limiter, for one thread", () => {
  for (let i = 0; i < COUNT; i++) peerBucket.tryRemoveTokens(1);
});
