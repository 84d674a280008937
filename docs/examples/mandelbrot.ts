/**
 * Draws the Mandelbrot set as a grey PGM image: `deno run mandelbrot.ts SIZE THREADS > set.pgm`.
 * With 0 threads, the main thread does it all.
 */
import { Scope, sharedArray } from "@skein/skein";

/** Rows differ a hundredfold in cost, so each thread takes the next one that is free. */
function drawRows(pixels: Uint8Array, size: number, nextRow: Int32Array): void {
  const MAX_STEPS = 1000;
  function shadeAt(re: number, im: number): number {
    let x = 0;
    let y = 0;
    for (let step = 0; step < MAX_STEPS; step++) {
      if (x * x + y * y > 4) return 255 - 255 * Math.log(step) / Math.log(MAX_STEPS);
      const nextX = x * x - y * y + re;
      y = 2 * x * y + im;
      x = nextX;
    }
    return 0;
  }
  for (let row; (row = Atomics.add(nextRow, 0, 1)) < size;) {
    for (let column = 0; column < size; column++) {
      pixels[row * size + column] = shadeAt(2.6 * column / size - 2, 2.6 * row / size - 1.3);
    }
  }
}

const [size = 1000, threads = navigator.hardwareConcurrency] = Deno.args.map(Number);
const pixels = sharedArray(Uint8Array, size * size);
const nextRow = sharedArray(Int32Array, 1);
if (threads === 0) drawRows(pixels, size, nextRow);
await using scope = new Scope();
for (let i = 0; i < threads; i++) scope.spawn(drawRows, pixels, size, nextRow);
await scope.join();

await new Blob([`P5 ${size} ${size} 255\n`, pixels.slice()]).stream().pipeTo(Deno.stdout.writable);
