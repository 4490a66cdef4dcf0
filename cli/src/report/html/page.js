// The page is whole without this. It shows the values under the pointer, and keeps a live page fresh.
"use strict";

const REFRESH_MS = 2000;
const readouts = new WeakMap();

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function hideReadout() {
  document.querySelectorAll(".cursor, .readout").forEach((shown) => shown.remove());
}

function showReadout(event) {
  hideReadout();
  const plot = event.target.closest(".plot");
  if (!plot) return;
  if (!readouts.has(plot)) readouts.set(plot, JSON.parse(plot.dataset.readout));
  const { down, series, stops } = readouts.get(plot);
  const box = plot.getBoundingClientRect();
  const distance = ([across]) => Math.abs(across - (event.clientX - box.left) / box.width);
  const [across, title, values] = stops.reduce((a, b) => (distance(b) < distance(a) ? b : a));

  const percent = (share) => `${share * 100}%`;
  const cursor = element("div", "cursor");
  Object.assign(cursor.style, { left: percent(across), top: percent(down[0]), height: percent(down[1]) });
  const readout = element("div", "readout", element("p", "", title));
  Object.assign(readout.style, across < 0.5 ? { left: percent(across) } : { right: percent(1 - across) });
  series.forEach(([name, colour], position) => {
    if (values[position] === null) return;
    const dot = element("i", "");
    dot.style.background = colour;
    readout.append(element("p", "", dot, name, element("b", "", values[position])));
  });
  plot.append(cursor, readout);
}

async function refresh(previous) {
  let text = previous;
  try {
    text = await (await fetch(location.href, { signal: AbortSignal.timeout(30000) })).text();
    document.body.classList.remove("stale");
  } catch {
    document.body.classList.add("stale");
  }
  // An unchanged page stays, and so does what is selected in it.
  if (text !== previous) {
    const fresh = new DOMParser().parseFromString(text, "text/html");
    if (!fresh.querySelector("[data-live]")) return location.reload();
    document.title = fresh.title;
    document.querySelector("main").replaceWith(fresh.querySelector("main"));
  }
  setTimeout(refresh, REFRESH_MS, text);
}

document.addEventListener("pointermove", showReadout);
document.documentElement.addEventListener("pointerleave", hideReadout);
if (document.querySelector("[data-live]")) setTimeout(refresh, REFRESH_MS);
