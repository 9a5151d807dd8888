import { $, ask, element } from "./common.js";

let asked = 0;

function row(sheet) {
  const link = element("a", { href: `sheet.html?id=${sheet.id}`, title: sheet.source }, sheet.name);
  const need = element("span", { className: `need ${sheet.need.split(" ")[0]}` }, sheet.need);
  const cells = [link, sheet.channel, sheet.start, need, sheet.accepted, sheet.hints, sheet.remarks];
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

async function show(first, extra = {}) {
  const own = ++asked;
  try {
    const page = await ask(`queue?${new URLSearchParams({ words: $("words").value, first, ...extra })}`);
    if (own !== asked) return;
    if (!first) $("sheets").replaceChildren();
    $("sheets").append(...page.sheets.map(row));
    $("archive").textContent = page.archive;
    $("count").textContent = `${page.total} ${page.total === 1 ? "sheet" : "sheets"}`;
    $("more").hidden = $("sheets").children.length >= page.total;
  } catch (error) {
    $("count").textContent = error.message;
  }
}

$("words").oninput = () => show(0);
$("more").onclick = () => show($("sheets").children.length);
addEventListener("pageshow", () => show(0, { fresh: "" }));
