// Draws the charts from chart_data.py's JSON. Series names never reach Plotly, which reads markup.
"use strict";

const pairs = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const currentPair = () => pairs[byId("pair").value];
const BLUE = "#0072b2", INK = "#1c2430", GREY = "#7b8794", RULE = "#e6eaee";
const COLOURS = {
  RegPred: BLUE, RegPred1: "#56b4e9", RandomWalk: GREY, ARMA: "#e69f00", ARIMA: "#d55e00",
  GARCH: "#009e73", LSTM: "#cc79a7", AutoLSTM: "#7a4fa3",
};
const SPARE_COLOURS = ["#8c6d31", "#b5a900", "#000000", "#e7298a"];
const colourOf = (model, i) =>
  Object.hasOwn(COLOURS, model) ? COLOURS[model] : SPARE_COLOURS[i % SPARE_COLOURS.length];

function bytes(text) {
  return Uint8Array.from(atob(text), (character) => character.charCodeAt(0)).buffer;
}

function unpack({ low, step, data }) {
  return Array.from(new Uint16Array(bytes(data)), (level) => low + step * level);
}

function draw(id, traces, { xaxis, yaxis, ...layout } = {}) {
  const axis = { gridcolor: RULE, zeroline: false, automargin: true, fixedrange: true };
  Plotly.react(id, traces, {
    height: 250, margin: { l: 48, r: 12, t: 8, b: 36 }, showlegend: false, hovermode: "x unified",
    font: { family: "system-ui, sans-serif", color: INK },
    xaxis: { ...axis, ...xaxis }, yaxis: { ...axis, ...yaxis }, ...layout,
  }, { responsive: true, displayModeBar: false });
}

function line(name, x, y, colour, style = {}) {
  return { name, x, y, mode: "lines", line: { color: colour, width: 2, ...style } };
}

function band(name, x, low, high, opacity) {
  const edge = { x, name, mode: "lines", line: { width: 0 }, legendgroup: name };
  return [
    { ...edge, y: low, showlegend: false },
    { ...edge, y: high, fill: "tonexty", fillcolor: `rgba(0, 114, 178, ${opacity})` },
  ];
}

function drawHorizons({ byDay }) {
  const models = Object.entries(byDay);
  byId("legend").replaceChildren(...models.map(([model], i) => {
    const entry = Object.assign(document.createElement("span"), { textContent: model });
    entry.style.setProperty("--colour", colourOf(model, i));
    return entry;
  }));
  const targets = { rmse_ratio: 1, crps_ratio: 1, coverage_95: 0.95, coverage_80: 0.8 };
  for (const [name, target] of Object.entries(targets)) {
    const traces = models.map(([model, curves], i) =>
      line(model, curves[name].map((_, day) => day + 1), curves[name], colourOf(model, i)));
    const wide = traces.some(({ y }) => y.some((value) => value > 4));
    draw(name, traces, {
      xaxis: { title: { text: "Days ahead" } },
      yaxis: target < 1 ? { tickformat: ".0%" } : { type: wide ? "log" : "linear", hoverformat: ".3f" },
      shapes: target < 1 ? [{
        type: "line", xref: "paper", x0: 0, x1: 1, y0: target, y1: target,
        line: { color: INK, width: 1, dash: "dot" },
      }] : [],
    });
  }
}

function drawFan() {
  const { windows, fans } = currentPair();
  const cutoff = byId("window").value, model = byId("model").value;
  byId("slider").value = byId("window").selectedIndex;
  const offsets = Array.from(new Int16Array(bytes(windows[cutoff].days)));
  const dates = offsets.map((days) => new Date(Date.parse(cutoff) + days * 864e5).toISOString().slice(0, 10));
  const rates = unpack(windows[cutoff].rates), known = offsets.indexOf(0);
  const ahead = dates.slice(known), days = ahead.length - 1;
  const curves = (fan) => {
    const all = unpack(fan);
    return [0, 1, 2, 3, 4].map((i) => [rates[known], ...all.slice(i * days, (i + 1) * days)]);
  };
  const traces = [], own = fans[model][cutoff], walk = fans.RandomWalk?.[cutoff];
  byId("no-forecast").hidden = Boolean(own);
  if (own) {
    const [lo95, lo80, mean, hi80, hi95] = curves(own);
    traces.push(...band("95% band", ahead, lo95, hi95, 0.14), ...band("80% band", ahead, lo80, hi80, 0.2));
    traces.push(line(model, ahead, mean, BLUE));
  }
  if (walk && model !== "RandomWalk") {
    const [lo95, , , , hi95] = curves(walk);
    traces.push(...[lo95, hi95].map((edge, i) => ({
      ...line("Random walk's 95%", ahead, edge, GREY, { width: 1.5, dash: "dash" }),
      legendgroup: "walk", showlegend: i === 0,
    })));
  }
  traces.push(line("Real rate", dates, rates, INK, { width: 1.5 }));
  draw("fan", traces, {
    height: 420, showlegend: true, legend: { orientation: "h", y: -0.1, traceorder: "reversed" },
    yaxis: { hoverformat: ".5~r" },
    shapes: [{ type: "line", yref: "paper", x0: cutoff, x1: cutoff, y0: 0, y1: 1, line: { color: GREY, width: 1 } }],
  });
}

function drawCoefficients({ coefficients }) {
  byId("regpred").hidden = !coefficients;
  for (const name of coefficients ? ["a", "n", "sigma", "volatility"] : []) {
    const trace = { ...line(name, coefficients.cutoffs, coefficients[name], BLUE, { width: 1.5 }), mode: "lines+markers", marker: { size: 4 } };
    draw(name, [trace], { height: 200, yaxis: name === "volatility" ? { tickformat: ".1%" } : { exponentformat: "e" } });
  }
}

function drawSearches({ searches }) {
  byId("search").hidden = !searches[1];
  for (const layer of [1, 2]) {
    byId(`layer${layer}`).hidden = !searches[layer];
    if (!searches[layer]) continue;
    const { after, quartiles: [lower, median, upper], diverged, parameters } = searches[layer];
    byId(`diverged${layer}`).textContent = `${(100 * diverged).toFixed(1)}%`;
    // The first points can be worse by many orders of magnitude, which would flatten the rest.
    const top = Math.min(3, Math.max(...upper.map((ratio) => ratio ?? 3)));
    draw(`convergence${layer}`, [...band("Quartile", after, lower, upper, 0.2), line("Median", after, median, BLUE)], {
      xaxis: { title: { text: "Evaluations" } },
      yaxis: { range: [1 - (top - 1) / 20 - 1e-4, top + 1e-4], hoverformat: ".4f" },
    });
    const dots = parameters.map(({ name, range, places }) => ({
      x: places, y: places.map(() => name), mode: "markers", hovertemplate: `${name}: ${range}<extra></extra>`,
      marker: { color: BLUE, size: 8, opacity: Math.max(0.12, 1 / Math.sqrt(places.length)) },
    }));
    draw(`bounds${layer}`, dots, {
      height: Math.max(250, 50 + 18 * parameters.length), hovermode: "closest",
      xaxis: { range: [-0.04, 1.04], tickvals: [0, 0.5, 1], ticktext: ["Low", "Middle", "High"] },
      yaxis: { type: "category", autorange: "reversed", dtick: 1 },
    });
  }
}

function offer(id, choices, fallback) {
  const select = byId(id), before = select.value;
  select.replaceChildren(...choices.map((choice) => new Option(choice, choice)));
  select.value = choices.includes(before) ? before : choices.at(fallback);
}

function drawPair() {
  const pair = currentPair(), cutoffs = Object.keys(pair.windows);
  drawHorizons(pair);
  byId("forecast").hidden = !cutoffs.length;
  if (cutoffs.length) {
    offer("model", Object.keys(pair.fans), 0);
    offer("window", cutoffs, -1);
    byId("slider").max = cutoffs.length - 1;
    drawFan();
  }
  drawCoefficients(pair);
  drawSearches(pair);
}

byId("pair").addEventListener("change", drawPair);
byId("model").addEventListener("change", drawFan);
byId("window").addEventListener("change", drawFan);
byId("slider").addEventListener("input", () => {
  byId("window").selectedIndex = byId("slider").valueAsNumber;
  drawFan();
});
drawPair();
