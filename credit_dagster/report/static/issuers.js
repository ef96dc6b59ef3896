// The front page's searchable, sortable table of issuers, and its export.
"use strict";

// Each row has these beside its cells.
const MORE = ["Cautions", "Analyst's override", "Override's reason", "Rating warning", "Last traded", "As of", "Hindsight"];

// The rows that match the search, in the order shown. Figures keep their digits, and probabilities are fractions.
function asCsv(table, rows, { simulated }) {
  const asWords = ["Market", "Agency-like", "Agencies", "CDS-implied", "View"];
  const titles = [...table.tHead.rows[0].cells].map((cell) => cell.textContent.split(",")[0]);
  const text = (value) => `"${value.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`; // Never a formula.
  const field = (cell, index) => {
    if (cell.dataset.value === undefined) return text(cell.textContent);
    return cell.dataset.value && asWords.includes(titles[index]) ? text((cell.querySelector(".pill") ?? cell).textContent) : cell.dataset.value;
  };
  const more = (row) => JSON.parse(row.dataset.more).map((value) => text(String(value ?? "")));
  const mark = (value) => (simulated === undefined ? [] : [value]);
  const lines = rows.map((row) => [...[...row.cells].map(field), ...more(row), ...mark("true")]);
  return [[...titles, ...MORE, ...mark("Simulated")].map(text), ...lines].map((line) => line.join(",")).join("\r\n");
}

function download(csv, name) {
  const href = URL.createObjectURL(new Blob(["\ufeff", csv, "\r\n"], { type: "text/csv" })); // Excel needs the mark to read UTF-8.
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

const PAGE = 200; // Rows join the page as it scrolls, which keeps thousands of issuers quick.
const table = document.getElementById("issuers");
const [body, headers, pane] = [table.tBodies[0], [...table.tHead.rows[0].cells], table.parentElement];
const search = document.getElementById("search");
const everyone = [...document.getElementById("rows").content.children].map((row) => ({
  row,
  isCurrent: row.dataset.former === undefined,
  text: plain([...row.cells].slice(0, 3).map((cell) => cell.textContent).join(" ")),
}));
let matches = [];

function showMore(count = PAGE) {
  body.append(...matches.slice(body.rows.length, body.rows.length + count).map((item) => item.row));
}

// Unknown values go last in either direction.
function sortBy(header, direction) {
  header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  for (const item of matches) {
    const { dataset, textContent } = item.row.cells[header.cellIndex];
    item.key = dataset.value === undefined ? plain(textContent) : dataset.value === "" ? null : Number(dataset.value);
  }
  matches.sort((a, b) => (a.key === null) - (b.key === null) || direction * ((a.key > b.key) - (a.key < b.key)));
}

// Issuers with no current price show only in a search.
function refresh() {
  const words = plain(search.value).split(/\s+/).filter(Boolean);
  const searched = everyone.filter((item) => words.length || item.isCurrent);
  matches = searched.filter((item) => words.every((word) => item.text.includes(word)));
  for (const header of headers) header.removeAttribute("aria-sort");
  const sorted = headers.find((header) => header.textContent === stateOf("sort"));
  if (sorted) sortBy(sorted, stateOf("descending") ? -1 : 1);
  document.getElementById("shown").textContent = `${matches.length} of ${searched.length}${words.length ? `, for "${search.value}"` : ""}`;
  body.replaceChildren();
  pane.scrollTop = 0;
  showMore();
}

for (const header of headers) {
  const choose = () => {
    keepState("descending", header.getAttribute("aria-sort") === "ascending" ? "yes" : "");
    keepState("sort", header.textContent);
    refresh();
  };
  header.tabIndex = 0;
  header.addEventListener("click", choose);
  header.addEventListener("keydown", (event) => event.key === "Enter" && choose());
}
search.addEventListener("input", () => { keepState("search", search.value); refresh(); });
followState(() => { search.value = stateOf("search"); refresh(); });
pane.addEventListener("scroll", () => pane.scrollTop + 2 * pane.clientHeight > pane.scrollHeight && showMore());
addEventListener("beforeprint", () => showMore(matches.length));
const button = document.getElementById("export");
button.addEventListener("click", () => download(asCsv(table, matches.map((item) => item.row), button.dataset), `issuers-${button.dataset.asOf}.csv`));
