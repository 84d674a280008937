import assert from "node:assert/strict";
import { systemTest } from "../../testing/harness.ts";
import { load } from "../../testing/ingest_load.ts";

/** For an encoding of one byte to a character. */
function encoded(text: string, encoding: string) {
  const characters = new TextDecoder(encoding).decode(
    Uint8Array.from({ length: 256 }, (_, i) => i),
  );
  return Uint8Array.from(text, (each) => characters.indexOf(each));
}

const WEST =
  "town,note\nOrléans,café près de la gare\nMálaga,está cerca del mar\nKöln,größte Stadt am Rhein\n";
const TEXTS = {
  "windows-1252": WEST,
  "windows-1250":
    "miasto,opis\nŁódź,duże miasto w środkowej Polsce\nKraków,dawna stolica położona nad Wisłą\n",
  "windows-1251":
    "город,описание\nМосква,столица России и крупнейший город\nКазань,город на Волге\n",
  "windows-1254": "şehir,not\nİstanbul,Türkiye'nin en büyük şehri\nIğdır,doğuda bir şehir\n",
};

for (const [encoding, text] of Object.entries(TEXTS)) {
  systemTest(`${encoding} is guessed, and named`, async () => {
    const { table, result, error } = await load(encoded(text, encoding));
    assert.deepEqual(table, (await load(text)).table, error);
    assert.match(result.notes[0], new RegExp(`^read as ${encoding}`));
  });
}

systemTest("an encoding is guessed from text that comes only late", async () => {
  const text = WEST.replace("\n", `\n${"York,plain\n".repeat(200_000)}`);
  assert.deepEqual((await load(encoded(text, "windows-1252"))).table.rows.at(-1)![0], "Köln");
});

systemTest("a weak guess asks for the encoding", async () => {
  const weak = [
    encoded(WEST, "macintosh"),
    encoded("id,name\n1,Иван\n2,Пётр\n", "windows-1251"),
    encoded(
      "name,note\nDvořák,the one that the others in the house are waiting for\n",
      "windows-1250",
    ),
  ];
  for (const bytes of weak) assert.match((await load(bytes)).error ?? "", /--encoding/);
});

systemTest("UTF-8 with one foreign line is refused at that line", async () => {
  const bytes = new Uint8Array([
    ...new TextEncoder().encode(WEST),
    ...encoded("Genève,lac\n", "latin1"),
  ]);
  assert.match((await load(bytes)).error!, /^line 5: it is not UTF-8, though other lines are/);
});

systemTest("an encoding that contradicts plain UTF-8 is obeyed, with a warning", async () => {
  const notesOf = async (content: string | Uint8Array) =>
    (await load(content, { encoding: "latin1", skip: 0 })).result.notes;
  assert.match((await notesOf(WEST))[0], /plainly UTF-8/);
  assert.deepEqual([await notesOf(encoded(WEST, "latin1")), await notesOf("a,b\nx,y\n")], [[], []]);
});
