"use strict";

const template = JSON.parse(document.getElementById("template").textContent);
// At the zoom that frame.css prints with, A4 and Letter both have room for this.
const PAPER_PX = 870;
let printing = false;

/** The JSON that the frame wrote right after an element. */
function dataOf(element) {
  return JSON.parse(element.nextElementSibling.textContent);
}

const widthOf = (element) => (printing ? PAPER_PX : element.clientWidth);

/** A finger never leaves as a mouse does, so Plotly would keep its box of figures, or reopen it. */
function closeBox(element) {
  for (const panel of element.querySelectorAll(".nsewdrag")) panel.dispatchEvent(new MouseEvent("mouseout"));
}

function draw(element, traces, layout) {
  closeBox(element);
  const size = { width: widthOf(element), height: layout.height ?? 340 };
  // The buttons are listed, so that none that a later Plotly adds can send data anywhere.
  const config = { displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };
  return Plotly.react(element, traces, { ...layout, ...size, template }, config);
}

/** Draws again for each new width. A printer waits for no resizing, so paper's is taken ahead. */
function keepFitted(element, redraw) {
  // The second time puts the legend where the new margins want it.
  const refit = () => widthOf(element) !== element.layout.width && redraw().then(Plotly.redraw);
  for (const type of ["resize", "beforeprint", "afterprint"]) addEventListener(type, refit);
  // Plotly would zoom on a swipe. A tap still reaches it, as a mouse's click.
  element.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
  addEventListener("pointerdown", ({ target }) => element.contains(target) || closeBox(element));
}

addEventListener("afterprint", () => (printing = false));
addEventListener("beforeprint", () => {
  printing = true;
  // Paper does not scroll, so a table that is too wide for it shrinks.
  for (const table of document.querySelectorAll("table")) {
    table.style.width = "min-content";
    table.style.setProperty("--fit", Math.min(PAPER_PX / table.offsetWidth, 1));
    table.style.width = "";
  }
});

for (const element of document.querySelectorAll(".chart")) {
  const figure = dataOf(element);
  draw(element, figure.data, figure.layout);
  keepFitted(element, () => draw(element, element.data, element.layout));
}
