// What the report's scripts share. Plotly reads markup, so users' text reaches it through `plain`.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const BLUE = "#0072b2", INK = "#1c2430", GREY = "#7b8794", RULE = "#e6eaee", PALE = "#c9d0d8";
const FIXED_COLOURS = new Map([["RegPred", BLUE], ["RegPred1", "#56b4e9"], ["RandomWalk", GREY]]);
const COLOURS = ["#e69f00", "#009e73", "#d55e00", "#cc79a7", "#7a4fa3", "#8c6d31", "#000000", "#b5a900", "#e7298a"];
const others = [...new Set([...data.leaders, ...data.models])].filter((model) => !FIXED_COLOURS.has(model));
const colourOf = (model) => FIXED_COLOURS.get(model) ?? COLOURS[others.indexOf(model) % COLOURS.length];
const plain = (text) => String(text).replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function legend(id, models) {
  byId(id).replaceChildren(...models.map((model) => element("span", { style: `--colour: ${colourOf(model)}` }, model)));
}

function bytes(text) {
  return Uint8Array.from(atob(text), (character) => character.charCodeAt(0)).buffer;
}

function unpack({ low, step, data }) {
  return Array.from(new Uint16Array(bytes(data)), (level) => (level === 65535 ? null : low + step * level));
}

function draw(target, traces, { xaxis, yaxis, ...layout } = {}) {
  const axis = { gridcolor: RULE, zeroline: false, automargin: true, fixedrange: true };
  Plotly.react(target, traces, {
    height: 230, margin: { l: 48, r: 12, t: 8, b: 36 }, showlegend: false, hovermode: "x unified",
    font: { family: "system-ui, sans-serif", color: INK },
    xaxis: { ...axis, ...xaxis }, yaxis: { ...axis, ...yaxis }, ...layout,
  }, { responsive: true, displayModeBar: false });
}

function line(name, x, y, colour, style = {}) {
  return { name, x, y, mode: x.length > 1 ? "lines" : "markers", marker: { color: colour, size: 9 }, line: { color: colour, width: 2, ...style } };
}

function band(name, x, low, high, opacity) {
  const edge = { x, name, mode: "lines", line: { width: 0 }, legendgroup: name };
  return [
    { ...edge, y: low, showlegend: false },
    { ...edge, y: high, fill: "tonexty", fillcolor: `rgba(0, 114, 178, ${opacity})` },
  ];
}

function level(y) {
  return [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: INK, width: 1, dash: "dot" } }];
}
