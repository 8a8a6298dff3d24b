// The choice of any point that the history knows, also of a device that has left the config.

import { tag } from "../dom.js";
import { get } from "../service.js";
import { keyOf } from "../state.js";
import { choice, choose } from "./choice.js";

const prompt = new Option("Add a point…", "");

export const pointPicker = tag("select", { id: "add-point", "aria-label": "Add a point" }, prompt);

export async function listPoints() {
  const { points } = await get("points").catch(() => ({}));
  if (!points) return;
  const devices = new Map();
  const names = new Intl.Collator("en", { numeric: true });
  for (const each of points.sort((one, other) => names.compare(keyOf(one), keyOf(other)))) {
    const { device, point, label } = each;
    if (!devices.has(device)) devices.set(device, tag("optgroup", { label: device }));
    devices.get(device).append(new Option(label === point ? point : `${label} (${point})`, keyOf(each)));
  }
  pointPicker.replaceChildren(prompt, ...devices.values());
  pointPicker.value = "";
}

pointPicker.addEventListener("change", () => {
  if (pointPicker.value) choose({ points: [...choice.points, pointPicker.value] });
  pointPicker.value = "";
});
