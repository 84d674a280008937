/** A report as blocks, written out as Markdown, as one HTML file, and as its graphs. */
import { parse, View } from "vega";
import { compile, type TopLevelSpec } from "vega-lite";

/** A part of a report. A chart is named for its files, and its spec is Vega-Lite. */
export type Block =
  | { heading: string; level: 1 | 2 | 3 }
  | { text: string }
  | { list: string[] }
  | { commands: string[] }
  | { table: string[][] }
  | { chart: string; caption: string; spec: Record<string, unknown> };

const STYLE =
  `body{font:16px/1.5 Helvetica,Arial,sans-serif;color:#1a1a1a;max-width:50em;margin:2em auto;padding:0 1em}
h1,h2,h3{line-height:1.2;break-after:avoid}h2{margin-top:1.8em;border-bottom:1px solid #ddd;padding-bottom:.2em}
figure{margin:1em 0}figure,tr,pre{break-inside:avoid}svg{max-width:100%;height:auto}
table{border-collapse:collapse;font-size:.85em;font-variant-numeric:tabular-nums;margin:1em 0}
th,td{padding:.25em .6em;border-bottom:1px solid #ddd;text-align:left}th{border-color:#666}.number{text-align:right}
pre{background:#f5f5f5;padding:.7em;white-space:pre-wrap;overflow-wrap:anywhere}
@page{margin:18mm}@media print{body{font-size:10.5pt;margin:0;max-width:none}}`;

const printable = (text: string): string => text.replace(/\p{Cc}/gu, " ");

function html(text: string): string {
  return printable(text).replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function markdown(text: string): string {
  return printable(text).replace(/[\\`*_[\]|~$]|^[#+=-]/g, "\\$&").replace(
    /^(\d+)([.)] )/,
    "$1\\$2",
  )
    .replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** Whether each column of a table holds numbers. */
function numeric([head, ...rows]: string[][]): boolean[] {
  return head.map((_, i) => rows.every((row) => /^(-?\d|$)/.test(row[i])));
}

function blockToMarkdown(block: Block): string {
  if ("heading" in block) return `${"#".repeat(block.level)} ${markdown(block.heading)}`;
  if ("text" in block) return markdown(block.text);
  if ("list" in block) return block.list.map((item) => `- ${markdown(item)}`).join("\n");
  if ("chart" in block) return `![${markdown(block.caption)}](${block.chart}.svg)`;
  if ("commands" in block) {
    const text = block.commands.map(printable).join("\n");
    const fence = `\`\`\`${text.match(/`/g)?.join("") ?? ""}`;
    return `${fence}sh\n${text}\n${fence}`;
  }
  const [head, ...rows] = block.table.map((row) => row.map(markdown));
  const rule = numeric(block.table).map((right) => right ? "--:" : "---");
  return [head, rule, ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n");
}

function blockToHtml(block: Block, files: Record<string, string>): string {
  if ("heading" in block) return `<h${block.level}>${html(block.heading)}</h${block.level}>`;
  if ("text" in block) return `<p>${html(block.text)}</p>`;
  if ("list" in block) {
    return `<ul>${block.list.map((item) => `<li>${html(item)}</li>`).join("")}</ul>`;
  }
  if ("chart" in block) {
    return `<figure aria-label="${html(block.caption)}">${files[`${block.chart}.svg`]}</figure>`;
  }
  if ("commands" in block) return `<pre>${block.commands.map(html).join("\n")}</pre>`;
  const right = numeric(block.table);
  const [head, ...rows] = block.table;
  const line = (row: string[], tag: string): string =>
    `<tr>${
      row.map((cell, i) => `<${tag}${right[i] ? ' class="number"' : ""}>${html(cell)}</${tag}>`)
        .join("")
    }</tr>`;
  return `<table><thead>${line(head, "th")}</thead><tbody>${
    rows.map((row) => line(row, "td")).join("\n")
  }</tbody></table>`;
}

/** Returns each file's name and text. The first block is the title. */
export async function renderDocument(
  blocks: Block[],
  name = "report",
): Promise<Record<string, string>> {
  const files: Record<string, string> = {};
  for (const block of blocks) {
    if (!("chart" in block)) continue;
    // XML cannot hold most control characters, even escaped.
    const json = JSON.stringify(
      block.spec,
      (_, value) => typeof value === "string" ? printable(value) : value,
      1,
    );
    const view = new View(parse(compile(JSON.parse(json) as TopLevelSpec).spec), {
      renderer: "none",
    });
    files[`${block.chart}.vl.json`] = `${json}\n`;
    files[`${block.chart}.svg`] = await view.toSVG();
    view.finalize();
  }
  files[`${name}.md`] = `${blocks.map(blockToMarkdown).join("\n\n")}\n`;
  files[`${name}.html`] = `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">
<title>${
    html("heading" in blocks[0] ? blocks[0].heading : "")
  }</title><style>${STYLE}</style></head><body>
${blocks.map((block) => blockToHtml(block, files)).join("\n")}
</body></html>\n`;
  return files;
}
