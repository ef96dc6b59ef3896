// An issuer's history, as charts.
"use strict";

(() => {
  const read = (id) => JSON.parse(document.getElementById(id).textContent);
  const past = { columns: read("columns"), rows: [...(window.settledPast ?? []), ...read("recent")] };
  const scale = read("scale");
  const series = (name) => past.rows.map((row) => row[past.columns.indexOf(name)]);
  const [blue, teal, amber, red, grey] = ["#1f4e8c", "#2a9d8f", "#e08e0b", "#c8553d", "#8a94a3"];

  // Built back from the last close, so that every split is adjusted for alike.
  function prices() {
    let price = series("close").findLast((close) => close !== null);
    const closes = series("close").reverse();
    return series("move").reverse().map((move, at) => {
      if (closes[at] === null) return null;
      const atThisPoint = price;
      price /= Math.exp(move ?? 0);
      return atThisPoint;
    }).reverse();
  }

  function line(column, name, color, style = {}) {
    return { x: series("date"), y: column === "price" ? prices() : series(column), name, mode: "lines", line: { color, width: 1.7, ...style } };
  }

  function notches(...options) {
    const trace = line(...options);
    trace.line.shape = "hv";
    return { ...trace, text: trace.y.map((state) => scale[state - 1]), hovertemplate: "%{text}" };
  }

  function chart(id, traces, layout = {}) {
    const element = document.getElementById(id);
    if (!element) return;
    const known = traces.filter((trace) => trace.y.some((value) => value !== null));
    if (known.length) draw(element, known, { height: 250, hovermode: "x unified", showlegend: traces.length > 1, ...layout });
    else Object.assign(element, { className: "note", textContent: "No data." });
  }

  const ticks = [0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1];
  const chances = ["bankruptcy", "sector_median"].flatMap(series).filter((chance) => chance !== null);
  const logRange = [Math.log10(Math.min(...chances) / 2), Math.log10(Math.max(...chances) * 2)];
  chart("bankruptcy", [line("sector_median", "Sector median", grey, { dash: "dot" }), line("bankruptcy", "This issuer", red, { width: 2 })], {
    height: 330,
    yaxis: { type: "log", range: logRange, tickvals: ticks, tickformat: ".2~%", hoverformat: ".2%" },
  });

  const states = ["implied", "agency", "model", "market"].flatMap(series).filter((state) => state !== null);
  const range = [Math.max(...states) + 1.4, Math.min(...states) - 1.4]; // Best on top.
  chart("ratings", [
    notches("implied", "CDS-implied", amber, { width: 1 }),
    notches("agency", "Agencies", teal),
    notches("model", "Agency-like", blue, { width: 2.4 }),
    notches("market", "Market", red),
  ], { height: 340, yaxis: { range, tickvals: scale.map((_, i) => i + 1), ticktext: scale } });
  chart("assets", [line("assets", "Asset value", blue), line("default_point", "Default point", red, { shape: "hv" })], {
    height: 290,
    yaxis: { rangemode: "tozero", hoverformat: ",.0f" },
  });
  chart("percentile", [line("percentile", "Percentile", blue)], { height: 130, yaxis: { range: [-4, 104], tickvals: [0, 50, 100] } });
  chart("distance", [line("distance", "KMV", blue), line("drsk", "Bloomberg DRSK", amber)], { yaxis: { rangemode: "tozero" } });
  chart("spread", [line("spread", "Quoted", amber), line("fair", "Fair", blue, { width: 1.2 })], { yaxis: { rangemode: "tozero" } });
  chart("price", [line("price", "Price", blue)], { yaxis: { rangemode: "tozero", hoverformat: ".2f" } });
  chart("score", [line("score", "Score", blue)], { yaxis: { range: [0, 810] } });
})();
