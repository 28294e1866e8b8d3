// The first chart: each pair's and model's ratio with its interval. Plain elements, so that
// hundreds of rows scroll and a screen reader can read them.
"use strict";

function drawOverview(onPick) {
  const models = data.leaders.filter((model) => model in data.overall);
  byId("overview").hidden = !models.length || data.pairs.length < 2;
  const rows = data.pairs.map(({ name, ratios }, index) => ({ name, ratios, index }));
  if (rows.length > 20) rows.sort((a, b) => (a.ratios[models[0]]?.[0] ?? 9) - (b.ratios[models[0]]?.[0] ?? 9));
  const all = rows.length > 1 ? [{ name: `All ${rows.length} series`, ratios: data.overall }] : [];

  // A few far-off values must not squeeze the rest. They are drawn hollow, at the edge.
  const values = [...all, ...rows].flatMap(({ ratios }) => models.flatMap((model) => ratios[model] ?? [])).filter((x) => x !== null).sort((a, b) => a - b);
  const spared = Math.floor(values.length / 100);
  const least = data.even ? Math.max(0, Math.min(0.99, values[spared])) : Math.min(-1e-9, values[spared]);
  const most = data.even ? Math.min(3, Math.max(1.01, values.at(-1 - spared))) : Math.max(1e-9, values.at(-1 - spared));
  const pad = (most - least) / 25, low = least - pad, high = most + pad;
  const share = (x) => Math.min(100, Math.max(0, (100 * (x - low)) / (high - low)));
  const step = [0.1, 0.2, 0.5, 1, 2, 5].map((x) => x * 10 ** Math.floor(Math.log10(high - low))).find((each) => (high - low) / each <= (innerWidth < 600 ? 4 : 8));
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(Number((k * step).toPrecision(4)));

  function lane(model, figures) {
    const made = element("div", { className: "lane", style: `--colour: ${colourOf(model)}` });
    if (!figures) return made;
    const [ratio, from, to] = figures;
    made.title = made.ariaLabel = `${model}: ${ratio.toFixed(3)}` + (from === null ? "" : ` (${from.toFixed(3)} to ${to.toFixed(3)})`);
    made.role = "img";
    if (from !== null) made.append(element("i", { style: `left: ${share(from)}%; right: ${100 - share(to)}%` }));
    made.append(element("b", { className: ratio < low || ratio > high ? "beyond" : "", style: `left: ${share(ratio)}%` }));
    return made;
  }

  function row({ name, ratios, index }) {
    const lanes = element("div", { className: "lanes", style: `--one: ${share(data.even)}%` }, ...models.map((model) => lane(model, ratios[model])));
    const made = element("div", { className: index === undefined ? "row all" : "row pick" }, element("span", { title: name }, name), lanes);
    if (index !== undefined) made.addEventListener("click", () => onPick(index));
    return made;
  }

  const scale = element("div", { className: "scale" }, ...ticks.map((tick) => element("span", { style: `left: ${share(tick)}%` }, tick)));
  const top = element("div", { className: "top" }, element("div", { className: "row" }, element("span"), scale), ...all.map(row));
  byId("forest").replaceChildren(top, ...rows.map(row));
  byId("beyond").hidden = !byId("forest").querySelector(".beyond");
  legend("overview-legend", models);
}

// Each model's loss against the baseline over time. The leaders are in colour, and the rest are grey.
function drawCumulative() {
  if (!byId("cumulative")) return;
  const { days, curves } = data.cumulative, models = Object.keys(curves);
  const coloured = [...data.leaders, "RandomWalk"].filter((model) => model in curves);
  const rest = models.filter((model) => !coloured.includes(model));
  const shown = coloured.flatMap((model) => curves[model]), low = Math.min(0, ...shown), high = Math.max(0, ...shown);
  const top = Math.min(Math.max(high, ...rest.flatMap((model) => curves[model])), high + (high - low));
  legend("cumulative-legend", coloured);
  if (rest.length) byId("cumulative-legend").append(element("span", { style: `--colour: ${PALE}` }, `${rest.length} more`));
  draw("cumulative", [
    ...rest.map((model) => line(model, days, curves[model], PALE, { width: 1 })),
    ...coloured.map((model) => line(model, days, curves[model], colourOf(model))),
  ], {
    height: 280, hovermode: "closest", shapes: level(0),
    yaxis: { ticksuffix: data.even ? "%" : "", hoverformat: ".3~g", range: [low - (top - low) / 10, top + (top - low) / 20] },
  });
}
