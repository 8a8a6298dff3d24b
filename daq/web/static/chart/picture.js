// Saves a chart as a PNG file, with its title and the statistics of the series that it shows.

import { tag } from "../dom.js";
import { clipped } from "./draw.js";
import { isBand } from "./series.js";

const SCALE = 2;
const [MARGIN, HEAD, ROW, ENTRY_WIDTH] = [16, 58, 20, 520];
const STATISTICS = { min: "Min", max: "Max", mean: "Mean", known: "Known" };

export function savePicture(chart, { title, subtitle, fileName }) {
  const svg = chart.plot.node;
  const drawn = svg.viewBox.baseVal;
  const rows = chart.legend.rows.all.filter(({ series }) => !series.hidden);
  const width = Math.max(drawn.width, ENTRY_WIDTH + 2 * MARGIN);
  const columns = Math.min(Math.floor((width - 2 * MARGIN) / ENTRY_WIDTH), Math.ceil(rows.length / 4));
  const perColumn = Math.ceil(rows.length / columns) || 0;
  const height = HEAD + drawn.height + (perColumn + 1) * ROW + 1.5 * MARGIN;
  const canvas = tag("canvas", { width: width * SCALE, height: height * SCALE });
  const pen = canvas.getContext("2d");
  const page = getComputedStyle(document.body);
  const write = (words, x, y, align, style = "12px") => {
    Object.assign(pen, { font: `${style} ${page.fontFamily}`, textAlign: align, fillStyle: page.color });
    pen.fillText(words, x, y);
  };
  pen.scale(SCALE, SCALE);
  pen.fillStyle = page.getPropertyValue("--card");
  pen.fillRect(0, 0, width, height);
  write(title, MARGIN, 26, "left", "600 16px");
  write(subtitle, MARGIN, 45, "left");
  pen.translate(0, HEAD);
  for (const node of svg.querySelectorAll(":scope > :is(path, text)")) paint(pen, node);
  pen.translate(MARGIN, drawn.height + ROW);
  rows.forEach(({ series, cells }, index) => {
    const [x, y] = [Math.floor(index / perColumn) * ENTRY_WIDTH, ((index % perColumn) + 1) * ROW];
    pen.fillStyle = isBand(series) ? "transparent" : series.colour;
    pen.fillRect(x, y - 6, 16, 4);
    write(clipped(series.label, 150) + (series.unit ? `, ${series.unit}` : ""), x + 22, y, "left");
    Object.entries(STATISTICS).forEach(([name, heading], column) => {
      const right = x + 275 + 72 * column;
      if (index % perColumn === 0) write(heading, right, 0, "right", "600 12px");
      write(cells[name].textContent, right, y, "right");
    });
  });
  canvas.toBlob((blob) => {
    const href = URL.createObjectURL(blob);
    tag("a", { href, download: fileName }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
}

function paint(pen, node) {
  const style = getComputedStyle(node);
  const [isFilled, isStroked] = [style.fill !== "none", style.stroke !== "none"];
  pen.save();
  Object.assign(pen, { fillStyle: style.fill, strokeStyle: style.stroke, globalAlpha: style.opacity });
  Object.assign(pen, { lineWidth: parseFloat(style.strokeWidth), lineCap: style.strokeLinecap, lineJoin: "round" });
  pen.setLineDash(style.strokeDasharray.match(/[\d.]+/g)?.map(Number) ?? []);
  if (node.tagName === "text") {
    const at = [node.textContent, node.getAttribute("x"), node.getAttribute("y")];
    pen.font = `${style.fontWeight} ${style.fontSize} ${style.fontFamily}`;
    pen.textAlign = style.textAnchor === "middle" ? "center" : style.textAnchor;
    if (isStroked) pen.strokeText(...at);
    pen.fillText(...at);
  } else {
    const outline = new Path2D(node.getAttribute("d"));
    if (isFilled) pen.fill(outline);
    if (isStroked) pen.stroke(outline);
  }
  pen.restore();
}
