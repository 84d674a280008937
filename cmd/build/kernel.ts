/** Compiles a kernel from AssemblyScript. */
import asc from "assemblyscript/asc";

const FLAGS = [
  "-O3",
  "--converge",
  "--runtime=stub",
  "--noAssert",
  "--use=abort=",
  // Addresses are 32 bits wide here, so mixing usize and u32 loses nothing.
  "--disableWarning=201",
];
const MEMORY_FLAGS = {
  own: ["--enable=simd"],
  shared: [
    "--enable=simd,threads",
    "--importMemory",
    "--noExportMemory",
    "--sharedMemory",
    "--initialMemory=1",
    "--maximumMemory=65536",
  ],
};
const TEXT_CONSTANT = /\b(?:packed|code)\(("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')\)/g;
/** A doc comment that ends with the tag. As a decorator, Deno's formatter and linter would refuse it. */
const INLINE_TAG = /@inline\s*\*\//g;

/** The number that a little-endian load of a string literal's characters gives. */
function packLiteral(literal: string): string {
  const text: string = new Function(`return ${literal}`)();
  if (text.length > 8) throw new RangeError(`${literal} is longer than eight characters`);
  return `0x${new TextEncoder().encode(text).reverse().toHex()}`;
}

function expand(source: string): string {
  return source
    .replace(TEXT_CONSTANT, (_, literal) => packLiteral(literal))
    .replace(INLINE_TAG, (tag) => `${tag} @inline`);
}

/** Returns the WebAssembly binary of the kernel whose source is in `folder`. */
export async function compileKernel(
  folder: string,
  memory: keyof typeof MEMORY_FLAGS,
): Promise<Uint8Array> {
  const args = ["mod.ts", "--outFile=kernel.wasm", ...FLAGS, ...MEMORY_FLAGS[memory]];
  let binary: Uint8Array | undefined;
  const { error, stderr } = await asc.main(args, {
    readFile: (name: string) => Deno.readTextFile(`${folder}/${name}`).then(expand, () => null),
    writeFile(_name: string, contents: string | Uint8Array): void {
      if (contents instanceof Uint8Array) binary = contents;
    },
    listFiles: () => [],
  });
  if (error || !binary) throw new Error(`the kernel does not compile:\n${stderr}`);
  return binary;
}
