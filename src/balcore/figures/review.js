// The review page. Wavelengths are observed Å unless they are called rest.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const STEP = 1e-4; // dex in a pixel
const MARGIN = { left: 56, right: 10, top: 18, bottom: 34 };
const CLOSE_VIEWS = [[1270, 1620], [1660, 1950], [2500, 2900]]; // rest
const COLOURS = {
  mask: "#e69f0066", bad: "#55555566", reject: "#cc33114d", unabsorbed: "#2fb52f77",
  fit_range: "#7a6a9a40", // of what lies outside it
};
const WORDS = {
  accept: "accepted", reject: "rejected", mask: "mask", bad: "bad pixels",
  unabsorbed: "continuum", fit_range: "fit range", redshift: "redshift", class: "class",
};
const TOOLS = { m: "mask", b: "bad", c: "unabsorbed", f: "fit_range" };
const ONLY_ONE = ["fit_range", "redshift", "class"]; // for a spectrum
const REDSHIFTS = { x: "zFit", i: "zInput" }; // that a key takes, if the spectrum has them
const CLASSES = Object.entries(data.classes); // [name, [CLASS, SUBCLASS]], on keys 1, 2, ...
const OPPOSITE = { mask: "unabsorbed", unabsorbed: "mask" };

// `typed` is the redshift that is being typed, until it is entered.
const state = { index: 0, trough: 0, view: 0, tool: "mask", drag: null, typed: null, saved: true };
const decisions = recall() ?? data.decisions; // in the order made, so that each can be undone
const current = () => data.spectra[state.index];
const decisionsOn = (spectrum) => standing(decisions.filter((each) => each.row === spectrum.row));
const decidedZ = () => decisionsOn(current()).find((d) => d.action === "redshift")?.z ?? current().z;
const shownZ = () => state.typed ?? decidedZ();

// What is left of each decision, once later ones have replaced those that they contradict.
function standing(history) {
  const later = new Map(); // by row
  const remains = [...history].reverse().map((decision) => {
    if (decision.row === null) return [decision]; // about a spectrum of some other catalogue
    const others = later.get(decision.row) ?? [];
    later.set(decision.row, [...others, decision]);
    return others.reduce((parts, other) => parts.flatMap((part) => leftBy(other, part)), [decision]);
  });
  return remains.reverse().flat();
}

function leftBy(later, earlier) {
  if (later.action === earlier.action && ONLY_ONE.includes(later.action)) return [];
  if (later.action !== OPPOSITE[earlier.action]) return [earlier];
  return [
    { ...earlier, red: Math.min(earlier.red, later.blue) },
    { ...earlier, blue: Math.max(earlier.blue, later.red) },
  ].filter(({ blue, red }) => red > blue);
}

// The browser keeps the decisions between visits, where it is allowed to.
function recall() {
  try {
    return JSON.parse(localStorage.getItem(`balcore ${data.run}`));
  } catch {
    return null;
  }
}

function changed() {
  state.saved = false;
  try {
    localStorage.setItem(`balcore ${data.run}`, JSON.stringify(decisions));
  } catch {
    // The prompt on leaving the page still guards unsaved work.
  }
}

function decide(action, details = {}) {
  const { ion = "", blue = null, red = null, z = null, kind = "", subclass = "" } = details;
  const { row, id } = current();
  const same = (each) =>
    each.action === action && each.blue === blue && each.red === red && (each.z ?? null) === z &&
    (each.kind ?? "") === kind && (each.subclass ?? "") === subclass;
  if (decisionsOn(current()).some(same)) return;
  decisions.push({ row, id, action, ion, blue, red, z, kind, subclass });
  changed();
}

// Z_INPUT is worth a key only where the spectrum was measured at some other redshift.
function offered(name) {
  const spectrum = current();
  return spectrum[name] !== null && (name === "zFit" || spectrum[name] !== spectrum.z);
}

function undo() {
  const last = decisions.findLastIndex((each) => each.row === current().row);
  if (last < 0) return;
  decisions.splice(last, 1);
  changed();
}

function overridesTable() {
  const keys = [...new Set([...data.identifiers, ...decisions.flatMap((d) => Object.keys(d.id))])];
  // A path stays the same path after ./, and no spreadsheet takes it for a formula.
  const cell = (key, text = "") => {
    if (key !== "FILE" && /^-?[\d.]+$/.test(text)) return text;
    return `"${text.replace(/^(?=\s*[=+\-@])/, "./").replaceAll('"', '""')}"`;
  };
  const rows = standing(decisions);
  const version = rows.reduce((most, d) => Math.max(most, data.formatVersions[d.action]), 1);
  const withZ = (value) => (version >= data.formatVersions.redshift ? [value] : []);
  const withClass = (...cells) => (rows.some((d) => d.action === "class") ? cells : []);
  const lines = rows.map((d) => [
    ...keys.map((key) => cell(key, d.id[key])),
    d.action, cell("ION", d.ion), d.blue?.toFixed(2), d.red?.toFixed(2), ...withZ(d.z),
    ...withClass(d.kind, d.subclass), version,
  ]);
  const titles = [
    ...keys, "ACTION", "ION", "WAVE_MIN", "WAVE_MAX", ...withZ("Z"),
    ...withClass("CLASS", "SUBCLASS"), "FORMATV",
  ];
  return [titles, ...lines].map((cells) => cells.join(",") + "\n").join("");
}

function save() {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([overridesTable()], { type: "text/csv" }));
  link.download = "overrides.csv";
  link.click();
  state.saved = true;
}

function unpack(text) {
  return new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
}

function curvesOf(spectrum) {
  if (spectrum.curves) return spectrum.curves;
  const flux = unpack(spectrum.flux);
  const half = (spectrum.smoothing - 1) / 2;
  const smooth = flux.map((value, i) => {
    const near = flux.subarray(Math.max(i - half, 0), i + half + 1).filter(Number.isFinite);
    return Number.isNaN(value) ? NaN : near.reduce((a, b) => a + b) / near.length;
  });
  const wavelength = Array.from(flux, (_, i) => spectrum.firstWavelength * 10 ** (i * STEP));
  spectrum.curves = { wavelength, flux, smooth, continuum: unpack(spectrum.continuum) };
  return spectrum.curves;
}

function rangeOf(canvas) {
  const spectrum = current();
  const { wavelength } = curvesOf(spectrum);
  const whole = [wavelength[0], wavelength.at(-1)];
  if (canvas.id === "whole") return whole;
  const views = closeViews(spectrum);
  return views.length ? views[state.view % views.length] : whole;
}

function closeViews(spectrum) {
  const { wavelength } = curvesOf(spectrum);
  return CLOSE_VIEWS.map((rest) => rest.map((end) => end * (1 + shownZ())))
    .map(([blue, red]) => [Math.max(blue, wavelength[0]), Math.min(red, wavelength.at(-1))])
    .filter(([blue, red]) => red > 1.02 * blue);
}

function ticks(low, high, count) {
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= count);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(6)));
}

// Clears the canvas, draws its axes, and returns the means to draw in data coordinates.
function frame(canvas, [blue, red], top, z) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const across = width - MARGIN.left - MARGIN.right;
  const down = height - MARGIN.top - MARGIN.bottom;
  const x = (wavelength) => MARGIN.left + (across * (wavelength - blue)) / (red - blue);
  const y = (flux) => MARGIN.top + (down * (top - flux)) / (1.08 * top);

  pen.font = "12px system-ui, sans-serif";
  pen.fillStyle = pen.strokeStyle = "#565d66";
  pen.strokeRect(MARGIN.left, MARGIN.top, across, down);
  pen.textAlign = "right";
  for (const flux of ticks(0, top, 5)) pen.fillText(flux, MARGIN.left - 5, y(flux) + 4);
  pen.textAlign = "center";
  for (const rest of ticks(blue / (1 + z), red / (1 + z), 12)) {
    pen.fillRect(x(rest * (1 + z)), MARGIN.top + down, 1, 4);
    pen.fillText(rest, x(rest * (1 + z)), MARGIN.top + down + 16);
  }
  pen.fillText("rest wavelength (Å)", MARGIN.left + across / 2, height - 3);
  for (const [name, rest] of Object.entries(data.lines)) {
    const line = rest * (1 + z);
    if (line <= blue || line >= red) continue;
    // These two are close, so each name is written away from the other.
    pen.textAlign = { "Al III": "right", "C III]": "left" }[name] ?? "center";
    pen.fillText(name, x(line), MARGIN.top - 5);
    for (let dot = 0; dot < down; dot += 6) pen.fillRect(x(line), MARGIN.top + dot, 0.6, 2);
  }
  pen.rect(MARGIN.left, MARGIN.top, across, down);
  pen.clip();

  return {
    band(from, to, colour, share = 1) {
      pen.fillStyle = colour;
      pen.fillRect(x(from), MARGIN.top + down * (1 - share), x(to) - x(from), down * share);
    },
    curve(wavelength, values, colour, lineWidth) {
      pen.beginPath();
      values.forEach((value, i) => {
        pen[Number.isFinite(values[i - 1]) ? "lineTo" : "moveTo"](x(wavelength[i]), y(value));
      });
      Object.assign(pen, { strokeStyle: colour, lineWidth, lineJoin: "round" }).stroke();
    },
  };
}

function draw(canvas) {
  const spectrum = current();
  const { wavelength, flux, smooth, continuum } = curvesOf(spectrum);
  const range = rangeOf(canvas);
  const seen = (value, i) => value > 0 && wavelength[i] >= range[0] && wavelength[i] <= range[1];
  const levels = smooth.filter(seen).sort();
  const high = levels[Math.floor(0.995 * levels.length)] ?? 0;
  const top = 1.15 * continuum.filter(seen).reduce((a, b) => Math.max(a, b), high) || 1;
  const plot = frame(canvas, range, top, shownZ());

  for (let i = 0; i < spectrum.masked.length; i += 2) {
    plot.band(wavelength[spectrum.masked[i]], wavelength[spectrum.masked[i + 1] - 1], "#f0e44238");
  }
  spectrum.troughs.forEach(({ blue, red }, i) => {
    const chosen = i === state.trough;
    plot.band(blue, red, chosen ? "#56b4e955" : "#56b4e922");
    plot.band(blue, red, chosen ? "#0072b2" : "#9ccbe8", 0.03);
  });
  const ends = state.drag && [state.drag.from, state.drag.to].sort((a, b) => a - b);
  const dragged = ends?.[1] > ends?.[0] ? [{ action: state.tool, blue: ends[0], red: ends[1] }] : [];
  const marks = [...decisionsOn(spectrum), ...dragged.map((d) => ({ ...d, row: spectrum.row }))];
  for (const { action, blue, red } of standing(marks)) {
    if (action === "fit_range") {
      plot.band(Math.min(range[0], blue), blue, COLOURS[action]);
      plot.band(red, Math.max(range[1], red), COLOURS[action]);
    } else if (blue !== null && action in COLOURS) plot.band(blue, red, COLOURS[action]);
  }
  plot.curve(wavelength, flux, "#c8ccd1", 0.6);
  plot.curve(wavelength, smooth, "#000", 0.9);
  plot.curve(wavelength, continuum, "#d55e00", 1.6);
}

function made(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function restRange({ blue, red }) {
  return `${[blue, red].map((end) => (end / (1 + shownZ())).toFixed(0)).join("–")} Å`;
}

function describe(decision) {
  const { action, ion, blue, z, kind, subclass } = decision;
  const words = [WORDS[action], ion, z?.toFixed(4), blue !== null && restRange(decision)];
  return [...words, kind, subclass && `(${subclass})`].filter(Boolean).join(" ");
}

function describeFit({ z, zInput, zFit, zFitError, pQuasar }) {
  const error = zFitError === null ? "" : ` ± ${zFitError.toFixed(4)}`;
  const refitted = zInput !== z && (zInput !== null || zFit !== null);
  return [
    refitted && (zInput === null ? "no redshift was given" : `Z_INPUT = ${zInput.toFixed(4)}`),
    zFit !== null && `Z_FIT = ${zFit.toFixed(4)}${error}`,
    pQuasar !== null && `P_QUASAR = ${pQuasar.toFixed(2)}`,
  ].filter(Boolean).join(" · ");
}

function show() {
  const spectrum = current();
  const decided = new Set(decisions.map((each) => each.row));
  data.spectra.forEach((each, i) => {
    element("list").children[i].setAttribute("aria-current", i === state.index);
    element("list").children[i].classList.toggle("done", decided.has(each.row));
  });
  const done = data.spectra.filter((each) => decided.has(each.row)).length;
  const unsaved = state.saved ? "" : ", not saved yet";
  element("progress").textContent = `${done} of ${data.spectra.length} reviewed${unsaved}`;
  const fitted = shownZ() === spectrum.z ? "" : ` (measured at ${spectrum.z.toFixed(4)})`;
  const redshift = `z = ${shownZ().toFixed(4)}${fitted}`;
  element("name").textContent = `${spectrum.name} · ${redshift} · ${spectrum.kind}`;
  if (document.activeElement !== element("redshift")) {
    element("redshift").value = shownZ().toFixed(4);
  }
  element("fit").textContent = describeFit(spectrum);
  element("reasons").textContent = spectrum.reasons.join("; ") || "no warnings";
  element("summaries").replaceChildren(...spectrum.summaries.map((text) => made("span", text)));
  const trough = spectrum.troughs[state.trough];
  element("trough").textContent = trough
    ? `Trough ${state.trough + 1} of ${spectrum.troughs.length}: ${trough.label} ${restRange(trough)}`
    : "No trough";
  element("decisions").textContent = decisionsOn(spectrum).map(describe).join(" · ");
  for (const [key, tool] of Object.entries(TOOLS)) {
    document.querySelector(`[data-key=${key}]`).setAttribute("aria-pressed", state.tool === tool);
  }
  for (const [key, name] of Object.entries(REDSHIFTS)) {
    document.querySelector(`[data-key=${key}]`).hidden = !offered(name);
  }
  const classed = decisionsOn(spectrum).find((d) => d.action === "class");
  CLASSES.forEach(([, [kind, subclass]], i) => {
    const chosen = classed?.kind === kind && classed.subclass === subclass;
    element("classes").children[i].setAttribute("aria-pressed", chosen);
  });
  document.querySelectorAll("canvas").forEach(draw);
}

function chooseTrough(index) {
  const { troughs } = current();
  state.trough = index % Math.max(troughs.length, 1);
  const chosen = troughs[state.trough];
  const holds = ([blue, red]) => chosen && chosen.red > blue && chosen.blue < red;
  state.view = Math.max(closeViews(current()).findIndex(holds), 0);
}

function go(index) {
  state.index = Math.min(Math.max(index, 0), data.spectra.length - 1);
  element("list").children[state.index].scrollIntoView({ block: "nearest" });
  chooseTrough(0);
}

const KEYS = {
  j: () => go(state.index + 1),
  k: () => go(state.index - 1),
  a: () => (decide("accept"), go(state.index + 1)),
  t: () => chooseTrough(state.trough + 1),
  r: () => current().troughs.length && decide("reject", current().troughs[state.trough]),
  e: () => (element("redshift").focus(), element("redshift").select()),
  z: () => (state.view += 1),
  u: undo,
  s: save,
};
for (const [key, tool] of Object.entries(TOOLS)) KEYS[key] = () => (state.tool = tool);
for (const [key, name] of Object.entries(REDSHIFTS)) {
  KEYS[key] = () => offered(name) && decide("redshift", { z: current()[name] });
}
CLASSES.forEach(([, [kind, subclass]], i) => {
  KEYS[i + 1] = () => decide("class", { kind, subclass });
});
Object.assign(KEYS, { arrowright: KEYS.j, arrowdown: KEYS.j, arrowleft: KEYS.k, arrowup: KEYS.k });

function press(key) {
  KEYS[key]();
  show();
}

function listenForDrags(canvas) {
  const wavelengthAt = (event) => {
    const [blue, red] = rangeOf(canvas);
    const share = (event.offsetX - MARGIN.left) / (canvas.clientWidth - MARGIN.left - MARGIN.right);
    return blue + (red - blue) * Math.min(Math.max(share, 0), 1);
  };
  canvas.onpointerdown = (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    state.drag = { from: wavelengthAt(event), to: wavelengthAt(event), x: event.offsetX };
  };
  canvas.onpointermove = (event) => {
    if (!state.drag) return;
    state.drag.to = wavelengthAt(event);
    show();
  };
  canvas.onpointerup = (event) => {
    if (!state.drag) return;
    const [blue, red] = [state.drag.from, wavelengthAt(event)].sort((a, b) => a - b);
    const clicked = current().troughs.findIndex((each) => each.blue <= red && each.red >= blue);
    if (Math.abs(event.offsetX - state.drag.x) > 2 && red > blue) decide(state.tool, { blue, red });
    else if (clicked >= 0) chooseTrough(clicked);
    state.drag = null;
    show();
  };
}

// The markers follow the typing. Enter, or leaving the box, decides; Escape does not.
function listenForRedshifts(box) {
  box.oninput = () => {
    const text = box.value.trim().replace(",", ".");
    const usable = /^(\d+\.?\d*|\.\d+)$/.test(text) && Number(text) <= data.highestZ;
    box.setCustomValidity(usable ? "" : `Type a redshift from 0 to ${data.highestZ}`);
    state.typed = usable ? Number(text) : null;
    show();
  };
  box.onkeydown = (event) => {
    event.stopPropagation();
    if (event.key === "Escape") state.typed = null;
    if (event.key === "Escape" || (event.key === "Enter" && box.reportValidity())) box.blur();
  };
  box.onblur = () => {
    if (shownZ() !== decidedZ()) decide("redshift", { z: state.typed });
    state.typed = null;
    box.setCustomValidity("");
    show();
  };
}

element("catalogue").textContent = data.catalogue;
data.spectra.forEach((spectrum, i) => {
  const item = made("li", "");
  const reason = spectrum.reasons[0] ?? "no warnings";
  item.append(made("b", spectrum.name), made("small", `${spectrum.score} · ${reason}`));
  item.onclick = () => (go(i), show());
  element("list").append(item);
});
CLASSES.forEach(([name], i) => {
  const button = made("button", ` ${name}`);
  button.prepend(made("kbd", i + 1));
  button.dataset.key = i + 1;
  element("classes").append(button);
});
document.querySelectorAll("canvas").forEach(listenForDrags);
listenForRedshifts(element("redshift"));
for (const button of document.querySelectorAll("button")) {
  button.onclick = () => press(button.dataset.key);
}
addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  if (event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(KEYS, key)) return;
  event.preventDefault();
  press(key);
});
addEventListener("resize", show);
addEventListener("beforeunload", (event) => state.saved || event.preventDefault());
go(0);
show();
