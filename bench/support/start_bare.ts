/** Starts as many bare Workers as its argument says, which meet and then answer. */
const threads = Number(Deno.args[0]);
const arrived = new Int32Array(new SharedArrayBuffer(4));
const code = `self.onmessage = ({ data: arrived }) => {
  Atomics.add(arrived, 0, 1);
  Atomics.notify(arrived, 0);
  for (let seen; (seen = Atomics.load(arrived, 0)) < ${threads};) Atomics.wait(arrived, 0, seen);
  self.postMessage(1);
};`;

await Promise.all(Array.from({ length: threads }, async () => {
  const worker = new Worker(`data:text/javascript,${encodeURIComponent(code)}`, { type: "module" });
  worker.postMessage(arrived);
  await new Promise((resolve) => worker.onmessage = resolve);
  worker.terminate();
}));
