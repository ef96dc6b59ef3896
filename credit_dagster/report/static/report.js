// Charts, choosers, printing and the report's age. A page's state is in its address.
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
    if (element.closest("[hidden], details:not([open])")) continue;
    const figure = JSON.parse(source.textContent);
    source.remove();
    draw(element, figure.data, figure.layout);
  }
}

const stateOf = (name) => new URLSearchParams(location.hash.slice(1)).get(name) ?? "";

function keepState(name, value) {
  const state = new URLSearchParams(location.hash.slice(1));
  if (value) state.set(name, value);
  else state.delete(name);
  history.replaceState(null, "", `#${state}`);
}

// Back, Forward and a followed link all end here, whatever the browser has restored of the controls.
function followState(show) {
  for (const event of ["pageshow", "hashchange"]) addEventListener(event, show);
  show();
}

const choosers = document.querySelectorAll("select[data-chooses]");

function showChosen() {
  for (const chooser of choosers) {
    const group = chooser.dataset.chooses;
    chooser.selectedIndex = Math.max([...chooser.options].findIndex((option) => option.value === stateOf(group)), 0);
    document.querySelectorAll(`[data-group="${group}"]`).forEach((pane, index) => { pane.hidden = index !== chooser.selectedIndex; });
  }
  drawVisibleCharts();
}

for (const chooser of choosers) {
  chooser.addEventListener("change", () => { keepState(chooser.dataset.chooses, chooser.value); showChosen(); });
}
followState(showChosen);
for (const part of document.querySelectorAll("details")) part.addEventListener("toggle", drawVisibleCharts);

for (const pane of document.querySelectorAll(".scroll")) {
  const cue = Object.assign(document.createElement("p"), { className: "cue", textContent: "Scroll sideways for more columns \u2192", hidden: true });
  pane.before(cue);
  const observer = new ResizeObserver(() => { cue.hidden = pane.scrollWidth <= pane.clientWidth + 1; });
  for (const each of [pane, pane.firstElementChild]) observer.observe(each);
}

// The paper's layout comes only after this event, so the charts are given the widths that report.css will have.
const PAPER_WIDTH = { whole: 680, half: 326 };

addEventListener("beforeprint", () => {
  for (const part of document.querySelectorAll("details:not([open])")) Object.assign(part, { open: true, wasShut: true });
  drawVisibleCharts();
  const isMemo = document.body.classList.contains("issuer");
  for (const chart of document.querySelectorAll(".js-plotly-plot")) {
    chart.onScreen ??= { width: null, height: chart.layout.height, autosize: true, "font.size": chart.layout.font.size };
    const width = chart.closest(".columns") ? PAPER_WIDTH.half : PAPER_WIDTH.whole;
    const height = isMemo ? Math.max(chart.onScreen.height * 0.44, 70) : chart.onScreen.height * 0.72;
    Plotly.relayout(chart, { width, height, autosize: false, "font.size": isMemo ? 7 : 8 });
  }
});

addEventListener("afterprint", () => {
  for (const part of document.querySelectorAll("details")) if (part.wasShut) Object.assign(part, { open: false, wasShut: false });
  for (const chart of document.querySelectorAll(".js-plotly-plot")) if (chart.onScreen) Plotly.relayout(chart, chart.onScreen);
});

// A failed run leaves the last report in place, so the page itself must tell when it is old.
const age = document.getElementById("age");
if (age) {
  const days = Math.floor((Date.now() - Date.parse(age.dataset.asOf)) / 86400000);
  age.textContent = `These figures are ${days.toLocaleString("en-US")} days old.`;
  age.hidden = days <= 4; // A long weekend.
}
