// Draws the picked pair from chart_data.py's JSON.
"use strict";

const currentPair = () => data.pairs[byId("pair").value];

function drawVerdicts({ verdicts, name }) {
  const own = [verdicts[byId("model").value]].filter(Boolean);
  byId("verdicts").replaceChildren(...own.map(({ tone, headline, reasons }) =>
    element("article", { className: `verdict ${tone}` }, element("h3", {}, name),
      element("p", { className: "headline" }, headline), element("p", {}, reasons.join(" ")))));
}

function drawFan() {
  const { windows, fans } = currentPair();
  const cutoff = byId("window").value, model = byId("model").value;
  if (!cutoff) return;
  byId("slider").value = byId("window").selectedIndex;
  const { minutes, known } = windows[cutoff], start = Date.parse(`${cutoff.replace(" ", "T")}${cutoff.includes(" ") ? "Z" : ""}`);
  const dates = Array.from(new Int32Array(bytes(minutes)), (each) => new Date(start + each * 6e4).toISOString().slice(0, 16).replace("T", " "));
  const rates = unpack(windows[cutoff].rates);
  const ahead = dates.slice(known), days = ahead.length - 1;
  const curves = (fan) => {
    const all = unpack(fan);
    return [0, 1, 2, 3, 4, 5, 6].map((i) => [rates[known], ...all.slice(i * days, (i + 1) * days)]);
  };
  const traces = [], own = fans[model][cutoff], walk = fans.RandomWalk?.[cutoff];
  byId("no-forecast").hidden = Boolean(own);
  if (own) {
    const [lo99, lo95, lo80, mean, hi80, hi95, hi99] = curves(own);
    if (lo99[1] !== null) traces.push(...band("99% band", ahead, lo99, hi99, 0.08));
    traces.push(...band("95% band", ahead, lo95, hi95, 0.13), ...band("80% band", ahead, lo80, hi80, 0.2));
    traces.push(line(model, ahead, mean, BLUE));
  }
  if (walk && model !== "RandomWalk") {
    const [, lo95, , , , hi95] = curves(walk);
    traces.push(...[lo95, hi95].map((edge, i) => ({
      ...line("Random walk's 95%", ahead, edge, GREY, { width: 1.5, dash: "dash" }),
      legendgroup: "walk", showlegend: i === 0,
    })));
  }
  traces.push(line("Actual", dates, rates, INK, { width: 1.5 }));
  draw("fan", traces, {
    height: 380, showlegend: true, legend: { orientation: "h", y: -0.12, traceorder: "reversed" },
    yaxis: { hoverformat: ".5~r" },
    shapes: [{ type: "line", yref: "paper", x0: cutoff, x1: cutoff, y0: 0, y1: 1, line: { color: GREY, width: 1 } }],
  });
}

function drawHistogram() {
  const model = byId("model").value, counts = currentPair().pit[model] ?? [], edges = data.pitEdges;
  const total = counts.reduce((sum, count) => sum + count, 0);
  const labels = counts.map((_, i) => `${+(100 * edges[i]).toFixed(1)}–${+(100 * edges[i + 1]).toFixed(1)}%`);
  const heights = counts.map((count, i) => (total ? count / total / (edges[i + 1] - edges[i]) : null));
  draw("pit", [{ type: "bar", name: model, x: labels, y: heights, marker: { color: colourOf(model) } }], {
    xaxis: { type: "category", tickfont: { size: 10 } }, yaxis: { hoverformat: ".2f" }, shapes: level(1),
  });
}

function drawHorizons({ byDay, days }) {
  const models = [...new Set([byId("model").value, ...data.leaders, "RandomWalk"])].filter((model) => model in byDay);
  byId("calibration").hidden = !models.length;
  legend("legend", models);
  for (const [name, target] of Object.entries({ crps_ratio: 1, coverage_95: 0.95, coverage_99: 0.99 })) {
    const traces = models.map((model) => line(model, days, byDay[model][name], colourOf(model)));
    const wide = traces.some(({ y }) => y.some((value) => value > 4));
    draw(name, traces, {
      xaxis: { title: { text: `${data.unit[0].toUpperCase()}${data.unit.slice(1)}s ahead` }, dtick: days.length < 8 ? 1 : undefined },
      yaxis: target < 1 ? { tickformat: ".1%" } : { type: wide ? "log" : "linear", hoverformat: ".3f" },
      shapes: target < 1 ? level(target) : [],
    });
  }
}

// Replaces what is in `id` by sections of { heading, charts: [[caption, traces, layout]] }.
function drawSections(id, sections, gridClass) {
  byId(id).querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  const pending = [];
  byId(id).replaceChildren(...sections.flatMap(({ heading, charts }) => [
    element("h3", {}, heading),
    element("div", { className: gridClass }, ...charts.map(([caption, traces, layout]) => {
      const target = element("div");
      pending.push(() => draw(target, traces, layout));
      return element("figure", {}, element("figcaption", {}, caption), target);
    })),
  ]));
  pending.forEach((drawIt) => drawIt());
}

// The ticks of a logarithmic axis, in Plotly's terms: as many as a small chart has room for.
function logTicks(values) {
  const known = values.filter((value) => value > 0);
  const decades = Math.log10(known.reduce((a, b) => Math.max(a, b), 0) / known.reduce((a, b) => Math.min(a, b), Infinity));
  if (decades > 2) return Math.ceil(decades / 5);
  return decades > 0.6 ? "D2" : undefined;
}

// The axis of a parameter: a choice has its options' names, and a number has its own scale.
function parameterAxis({ options, log, values }) {
  if (!options && log) return { type: "log", dtick: logTicks(values), tickformat: "~g" };
  if (!options) return { exponentformat: "e", nticks: 6 };
  return { tickvals: options.map((_, i) => i), ticktext: options.map(plain), range: [-0.5, options.length - 0.5] };
}

function stageSection({ title, count, after, quartiles: [lower, median, upper], diverged, excess, parameters, curves }, where) {
  // The first points can be worse by many orders of magnitude, which would flatten the rest.
  const top = Math.min(2, Math.max(1e-5, ...upper.map((excess) => excess ?? 2)));
  const ceiling = 1.1 * Math.max(1e-5, excess.toSorted((a, b) => a - b)[Math.floor(0.85 * excess.length)] ?? 0);
  const slices = parameters.map((parameter) => [`Loss against ${parameter.name}`, [{
    x: parameter.values.map((value, i) => (parameter.options && value !== null ? value + ((i * 0.618) % 1 - 0.5) * 0.4 : value)),
    y: excess.map((value) => Math.min(value, ceiling)), customdata: excess, mode: "markers",
    hovertemplate: "%{customdata:.2%} above the best<extra></extra>",
    marker: {
      size: 6, opacity: 0.6, color: excess.map((value) => (value ? BLUE : "#d55e00")),
      symbol: excess.map((value) => (value > ceiling ? "triangle-up-open" : "circle")),
    },
  }], { height: 190, hovermode: "closest", xaxis: parameterAxis(parameter), yaxis: { tickformat: ".2~%" } }]);
  const lowest = Math.min(...curves.flatMap(([, losses]) => losses));
  const learning = ["Learning curves of the latest search. A short one was stopped", curves.map(([epochs, losses]) =>
    ({ ...line("", epochs, losses, losses.includes(lowest) ? "#d55e00" : BLUE, { width: 1 }), mode: "lines+markers", marker: { size: 4 } })),
  { height: 190, hovermode: "closest", xaxis: { type: "log", title: { text: "Epochs" } }, yaxis: { type: lowest > 0 ? "log" : "linear" } }];
  return {
    heading: `${title}: ${count} search${count === 1 ? "" : "es"} on ${where}; ${(100 * diverged).toFixed(1)}% of evaluations failed or diverged`,
    charts: [
      ["Best loss so far, above the final one: median and quartiles", [...band("Quartile", after, lower, upper, 0.2), line("Median", after, median, BLUE)],
        { height: 190, xaxis: { title: { text: "Evaluations" } }, yaxis: { range: [-top / 20, top * 1.05], tickformat: ".2~%" } }],
      ...(curves.length ? [learning] : []),
      ...slices,
    ],
  };
}

function drawSearches({ searches, used }) {
  const sections = [
    ...data.pooled.map((stage) => [stage, "the pool"]), ...searches.map((stage) => [stage, "this series"]),
  ].filter(([stage]) => stage.parameters.length && stage.model === byId("model").value).map(([stage, where]) => stageSection(stage, where));
  byId("search").hidden = !sections.length;
  drawSections("stages", sections, "grid small");
  const steadiness = used.filter(({ model }) => model === byId("model").value)
    .flatMap(({ title, model, stability }) => stability.map((text) => (title === model ? text : `${title}: ${text}`)));
  byId("stability").replaceChildren(...steadiness.map((text) => element("li", {}, text)));
}

function drawOverTime() {
  if (!byId("over-time").open) return;
  const { used, coefficients } = currentPair();
  const curve = (name, x, y, yaxis) => [name, [{ ...line("", x, y, BLUE, { width: 1.5 }), mode: "lines+markers", marker: { size: 4 } }], { height: 160, yaxis }];
  const sections = used.filter(({ model }) => model === byId("model").value).map(({ title, cutoffs, parameters }) => ({
    heading: title,
    charts: parameters.map((parameter) => curve(parameter.name, cutoffs, parameter.values, parameterAxis(parameter))),
  }));
  const captions = { a: "A", n: "N", sigma: "Σ", volatility: "Annualised volatility of the forecast" };
  const charts = Object.entries(coefficients?.curves ?? {}).map(([name, values]) =>
    curve(captions[name], coefficients.cutoffs, values, name === "volatility" ? { tickformat: ".1%" } : { exponentformat: "e" }));
  if (charts.length && byId("model").value === "RegPred") sections.push({ heading: "RegPred: dZ = A Z + N + Σ dW at each window's cutoff", charts });
  drawSections("used", sections, "grid small");
}

function drawWeights({ weights }) {
  byId("ensemble").hidden = !weights;
  if (!weights) return;
  legend("weights-legend", Object.keys(weights.curves));
  const traces = Object.entries(weights.curves).map(([model, values]) =>
    ({ ...line(model, weights.cutoffs, values, colourOf(model), { width: 0.5 }), stackgroup: "all" }));
  draw("weights", traces, { yaxis: { tickformat: ".0%", range: [0, 1] } });
}

function drawTables({ tables, remarks }) {
  const cells = (row, scope) => element("tr", {}, ...row.map((cell, i) =>
    (scope === "col" || i === 0 ? element("th", { scope }, cell) : element("td", {}, cell))));
  byId("tables").replaceChildren(...tables.flatMap(({ title, header, rows }) => [
    element("h3", {}, title),
    element("div", { className: "scroll", tabIndex: 0, role: "group", ariaLabel: title }, element("table", {},
      element("thead", {}, cells(header, "col")), element("tbody", {}, ...rows.map((row) => cells(row, "row"))))),
  ]));
  byId("remarks").replaceChildren(...remarks.map((remark) => element("li", {}, remark)));
}

function offer(id, choices, fallback) {
  const select = byId(id), before = select.value;
  select.replaceChildren(...choices.map((choice) => new Option(choice, choice)));
  select.value = choices.includes(before) ? before : fallback;
}

function drawPair() {
  const pair = currentPair(), cutoffs = Object.keys(pair.windows), models = Object.keys(pair.fans);
  byId("forecast").hidden = !cutoffs.length;
  offer("model", models, data.leaders.find((model) => models.includes(model)) ?? models[0]);
  offer("window", cutoffs, cutoffs.at(-1));
  byId("slider").max = cutoffs.length - 1;
  byId("sampled").textContent = cutoffs.length < pair.allWindows ? `${cutoffs.length} of ${pair.allWindows} windows; forecasts.parquet has them all` : "";
  for (const drawIt of [drawVerdicts, drawFan, drawHorizons, drawHistogram, drawSearches, drawOverTime, drawWeights, drawTables]) drawIt(pair);
}

byId("pair").addEventListener("change", drawPair);
byId("model").addEventListener("change", drawPair);
byId("window").addEventListener("change", drawFan);
byId("over-time").addEventListener("toggle", drawOverTime);
byId("slider").addEventListener("input", () => {
  byId("window").selectedIndex = byId("slider").valueAsNumber;
  drawFan();
});
drawCumulative();
drawOverview((index) => {
  byId("pair").value = index;
  drawPair();
  byId("charts").scrollIntoView();
});
drawPair();
