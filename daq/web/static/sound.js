// Beeps while an alarm waits to be acknowledged, once the user has turned that on.

import { needsAttention } from "./badge.js";
import { byId, remember, remembered, setText, tag } from "./dom.js";
import { state } from "./state.js";

const EVERY = 2000;
const [NOTE, BEAT, VOLUME] = [0.15, 0.25, 0.2]; // seconds, seconds, and a share of full volume
const [CRITICAL, OTHER, SAMPLE] = [[988, 988, 988], [659], [523]]; // in Hz

const button = tag("button", { id: "sound", title: "Beep while an alarm is not acknowledged" });
let isOn = remembered("sound") === "on";
let audio;

// A browser plays nothing until the user has touched the page.
const isBlocked = () => isOn && audio?.state !== "running";

function show() {
  button.setAttribute("aria-pressed", isOn && !isBlocked());
  button.classList.toggle("blocked", isBlocked());
  setText(button, isBlocked() ? "Click for sound" : `Sound ${isOn ? "on" : "off"}`);
}

function wake() {
  if (isOn) {
    audio ??= Object.assign(new AudioContext(), { onstatechange: show });
    audio.resume();
  }
  show();
}

function play(notes) {
  const volume = new GainNode(audio, { gain: VOLUME });
  volume.connect(audio.destination);
  notes.forEach((frequency, place) => {
    const note = new OscillatorNode(audio, { type: "triangle", frequency });
    const start = audio.currentTime + place * BEAT;
    note.connect(volume);
    note.start(start);
    note.stop(start + NOTE);
  });
}

function sound() {
  const waiting = state.alarms.filter(needsAttention);
  if (!isOn || isBlocked() || !waiting.length) return;
  play(waiting.some((alarm) => alarm.severity === "critical") ? CRITICAL : OTHER);
}

button.addEventListener("click", () => {
  isOn = !isOn || isBlocked();
  remember("sound", isOn ? "on" : "");
  wake();
  if (isOn) play(SAMPLE);
});
addEventListener("click", wake);
byId("connection").after(button);
setInterval(sound, EVERY);
wake();
