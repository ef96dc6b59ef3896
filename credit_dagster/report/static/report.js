// Charts, choosers, the report's age, and the searchable, sortable table of issuers.
"use strict";

function draw(element, data, layout) {
  const axis = { gridcolor: "#eef1f5", zerolinecolor: "#c6cdd8", automargin: true };
  Plotly.newPlot(element, data, {
    height: element.clientWidth < 500 && data.length > 4 ? 520 : 330, // Room for a stacked legend.
    margin: { l: 10, r: 12, t: 8, b: 10 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: "#3b4656" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    ...layout,
    xaxis: { ...axis, showgrid: false, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  }, { displayModeBar: false, responsive: true });
}

// A chart has no width while it is hidden, so each is drawn when it first shows.
function drawVisibleCharts() {
  for (const source of document.querySelectorAll(".chart > script")) {
    const element = source.parentElement;
    if (element.offsetParent === null) continue;
    const figure = JSON.parse(source.textContent);
    source.remove();
    draw(element, figure.data, figure.layout);
  }
}

for (const chooser of document.querySelectorAll("select[data-chooses]")) {
  const panes = document.querySelectorAll(`[data-group="${chooser.dataset.chooses}"]`);
  const show = () => panes.forEach((pane, index) => { pane.hidden = index !== chooser.selectedIndex; });
  chooser.addEventListener("change", () => { show(); drawVisibleCharts(); });
  show();
}
drawVisibleCharts();

// A failed run leaves the last report in place, so the page itself must tell when it is old.
const age = document.getElementById("age");
if (age) {
  const days = Math.floor((Date.now() - Date.parse(age.dataset.asOf)) / 86400000);
  age.textContent = `These figures are ${days.toLocaleString("en-US")} days old.`;
  age.hidden = days <= 4; // A long weekend.
}

// The rows that match the search, in the order shown. Figures keep their digits, and probabilities are fractions.
function asCsv(table, rows, { asOf, simulated }) {
  const asWords = ["Market", "Agency-like", "Agencies", "CDS-implied", "View"];
  const titles = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  const text = (value) => `"${value.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`; // Never a formula.
  const field = (cell, index) => {
    if (cell.dataset.value === undefined) return text(cell.textContent);
    return cell.dataset.value && asWords.includes(titles[index]) ? text((cell.querySelector(".pill") ?? cell).textContent) : cell.dataset.value;
  };
  const cautions = (row) => text([...row.querySelectorAll("[title]")].map((mark) => mark.textContent).join(" "));
  const mark = (value) => (simulated === undefined ? [] : [value]);
  const lines = rows.map((row) => [...[...row.cells].map(field), cautions(row), asOf, ...mark("true")]);
  return [[...titles, "Cautions", "As of", ...mark("Simulated")].map(text), ...lines].map((line) => line.join(",")).join("\r\n");
}

function download(csv, name) {
  const href = URL.createObjectURL(new Blob(["\ufeff", csv, "\r\n"], { type: "text/csv" })); // Excel needs the mark to read UTF-8.
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

const table = document.getElementById("issuers");
if (table) {
  const PAGE = 200; // Rows join the page as it scrolls, which keeps thousands of issuers quick.
  const body = table.tBodies[0];
  const pane = table.parentElement;
  const search = document.getElementById("search");
  const rows = [...document.getElementById("rows").content.children].map((row) => ({
    row,
    text: [...row.cells].slice(0, 3).map((cell) => cell.textContent).join(" ").toLowerCase(),
  }));
  let matches = [];

  const more = () => body.append(...matches.slice(body.rows.length, body.rows.length + PAGE).map((item) => item.row));
  const refresh = () => {
    const words = search.value.toLowerCase().split(/\s+/);
    matches = rows.filter((item) => words.every((word) => item.text.includes(word)));
    document.getElementById("shown").textContent = `${matches.length} of ${rows.length}`;
    body.replaceChildren();
    pane.scrollTop = 0;
    more();
  };

  const sortBy = (header) => {
    const ascending = header.getAttribute("aria-sort") !== "ascending";
    table.querySelector("th[aria-sort]")?.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    for (const item of rows) {
      const { dataset, textContent } = item.row.cells[header.cellIndex];
      item.key = dataset.value === undefined ? textContent.toLowerCase() : dataset.value === "" ? null : Number(dataset.value);
    }
    // Unknown values go last in either direction.
    rows.sort((a, b) => (a.key === null) - (b.key === null) || (ascending ? 1 : -1) * ((a.key > b.key) - (a.key < b.key)));
    refresh();
  };

  for (const header of table.tHead.rows[0].cells) {
    header.tabIndex = 0;
    header.addEventListener("click", () => sortBy(header));
    header.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(header));
  }
  search.addEventListener("input", refresh);
  const button = document.getElementById("export");
  button.addEventListener("click", () => download(asCsv(table, matches.map((item) => item.row), button.dataset), `issuers-${button.dataset.asOf}.csv`));
  pane.addEventListener("scroll", () => pane.scrollTop + 2 * pane.clientHeight > pane.scrollHeight && more());
  refresh();
}
