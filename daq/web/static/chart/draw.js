// A chart is made of paths and texts alone, so that picture.js can paint it too.

import { shape } from "../dom.js";

export const LETTER = 6.6; // pixels, about

export const path = (className, d, more = {}) => shape("path", { class: className, d, ...more });

export const text = (words, x, y, anchor = "start", className = "") =>
  shape("text", { x, y, "text-anchor": anchor, class: className }, words);

export const box = (x, y, width, height) => `M${x} ${y}h${width}v${height}h${-width}z`;

export const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

export function clipped(words, width) {
  const room = Math.floor(width / LETTER);
  return words.length <= room ? words : room > 3 ? `${words.slice(0, room - 1)}…` : "";
}

/** Slanted strokes that fill a box. */
export function hatch(x, y, width, height) {
  const strokes = [];
  for (let along = 8 - (x % 8); along < width + height; along += 8) {
    const [first, last] = [Math.max(along - height, 0), Math.min(along, width)];
    strokes.push(`M${x + first} ${y + along - first}L${x + last} ${y + along - last}`);
  }
  return strokes.join("");
}

// These stay apart for the colour-blind, and on both a light and a dark page.
const PENS = ["#1f77c4", "#e0701a", "#1a9a6c", "#c94f93", "#8b7a1a", "#7a62d9", "#12a0b8", "#a3543a"];

export function penColour(index) {
  return PENS[index] ?? `oklch(${[0.52, 0.68, 0.58, 0.74, 0.63][index % 5]} 0.14 ${(index * 137.5) % 360})`;
}
