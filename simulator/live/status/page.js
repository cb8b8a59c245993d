// The operator's page. All that it shows goes in as text, never as markup.
"use strict";

const EVERY_MS = 1000, PATIENCE_MS = 4000;
const $ = (id) => document.getElementById(id);
const dialog = document.querySelector("dialog"), form = dialog.firstElementChild;
let state, heardAt, edition, redraw, submit, titles = {};

function make(tag, children = [], properties = {}) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...[children].flat().filter(Boolean));
  return element;
}

const button = (text, onclick, about) => make("button", text, { onclick, ariaLabel: `${text} ${about}` });

/** Only if something has changed, and then with the focus kept. */
function fill(parent, children) {
  const fresh = make("div", children), focused = document.activeElement.ariaLabel;
  if (fresh.innerHTML === parent.innerHTML) return;
  const hadFocus = parent.contains(document.activeElement);
  parent.replaceChildren(...fresh.childNodes);
  if (hadFocus) [...parent.querySelectorAll("button")].find((it) => it.ariaLabel === focused)?.focus();
}

function table(parent, headings, rows, words = 1) {
  const row = (tag, cells) => make("tr", cells.map((it, n) => make(tag, it, n < words ? { className: "words" } : {})));
  fill(parent, make("table", [make("thead", row("th", headings)), make("tbody", rows.map((it) => row("td", it)))]));
}

function number(value, digits = 2) {
  const format = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  return value === null ? "–" : value.toLocaleString("en", format).replace("-", "−");
}

const source = (key) => ({ day_ahead: "Day-ahead", imbalance: "Imbalance", fees: "Fees", ...titles })[key] ?? key;
const mw = (value) => (value === null ? "–" : `${number(value)} MW`);
const when = (time, more) => new Date(time).toLocaleString("en-GB", {
  timeZone: state.timezone, day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", ...more,
});

async function request(path, body) {
  const reply = await fetch(`api/${path}`, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { Authorization: `Bearer ${encodeURI(localStorage.token ?? "")}` },
    signal: AbortSignal.timeout(body ? 30_000 : PATIENCE_MS),
  });
  $("login").hidden = reply.status !== 401;
  if (reply.ok) return reply;
  throw Object.assign(new Error((await reply.json()).error), { refused: true });
}

const api = async (path, body) => (await request(path, body)).json();

async function download(path) {
  const href = URL.createObjectURL(await (await request(`files/${path}`)).blob());
  make("a", [], { href, download: path.split("/")[1] }).click();
}

function showNow() {
  const alarms = Object.values(state.problems), held = Object.entries(state.reserve_mw);
  const mode = { following: "Running", safe: "Held safe", waiting: "Waiting for delivery" }[state.mode] ?? state.mode;
  const parts = [mode, state.strategy, state.dry_run && "dry run", state.overrides.length && "overridden", alarms.length && "alarm"];
  $("mode").textContent = parts.filter(Boolean).join(" · ");
  $("mode").className = alarms.length || state.mode === "safe" ? "alarm" : state.overrides.length ? "override" : "";
  document.title = `${$("mode").textContent} · pvbess`;
  $("clock").textContent = state.now ? when(state.now, { second: "2-digit", timeZoneName: "short" }) : "";
  $("why").textContent = state.why;
  $("synthetic").hidden = !state.synthetic;

  const old = new Date(state.now) - new Date(state.last_reading) > 0 && (state.problems.link || state.problems.data);
  const flow = (label, value, detail) => make("div", [make("dt", label), make("dd", [value, make("small", detail)])]);
  const read = (label, value, detail) => (old ? flow(label, "–", `last read ${when(state.last_reading)}`) : flow(label, value, detail));
  const way = (value, up, down, none) => (Math.abs(value) < 0.005 ? none : value > 0 ? up : down);
  const off = state.imbalance_mw, total = held.reduce((sum, [, each]) => sum + each, 0);
  fill($("flows"), [
    read("Plant", mw(state.pv_mw), state.available_mw > state.pv_mw + 0.005 && `of ${mw(state.available_mw)}`),
    read("Battery", mw(state.battery_mw), way(state.battery_mw, "discharging", "charging", "at rest")),
    state.energy_mwh && state.stored_mwh !== null &&
      read("Charge", `${number((100 * state.stored_mwh) / state.energy_mwh, 0)} %`, `${number(state.stored_mwh)} MWh`),
    read("Delivered", mw(state.meter_mw), off !== null && way(off, `${mw(off)} over`, `${mw(-off)} short`, state.called_mw ? "as sold and called" : "as sold")),
    flow("Position", mw(state.position_mw), state.price_da !== null && `day-ahead ${number(state.price_da)} ${state.currency}`),
    total && flow("Reserve", mw(total), `${mw(total - state.uncovered_mw)} covered: ${held.map(([name]) => name).join(", ")}`),
  ]);

  const notice = (title, text, ...buttons) => make("li", [make("b", title), make("span", text), ...buttons]);
  const act = (text, path, name) => button(text, () => ask(`${text}: ${name}`, [], () => api(path, { name, reason: form.reason.value })), name);
  fill($("alarms"), alarms.map((text) => notice("Alarm", text)));
  fill($("notices"), [
    ...Object.entries(state.grid_limits_mw).map(([side, limit]) => notice("Grid limit", `The grid allows ${mw(limit)} of ${side}.`)),
    ...state.overrides.map((it) => notice("Override", `${it.message} until ${when(it.end)}: ${it.reason}`, act("End", "release", it.name))),
    ...Object.entries(state.waiting).map(([name, text]) => notice("Approval", text,
      button("Download", () => download(`waiting/${name}.csv`), name), act("Approve", "approve", name), act("Reject", "reject", name))),
  ]);

  const money = Object.entries(state.revenue_today), sum = money.reduce((so, [, each]) => so + each, 0);
  table($("money"), ["Source", state.currency], [...money.filter(([, each]) => each), ["Total", money.length ? sum : null]].map(([key, each]) => [source(key), number(each, 0)]));
  if (!state.gates.length) return fill($("gates"), make("p", "No gate is left in the period."));
  table($("gates"), ["Market", "Gate", "Deadline"], state.gates.map((it) => [
    [source(it.market), make("small", `${it.name}${it.stopped ? ", stopped" : it.needs_approval ? ", needs approval" : ""}`)], when(it.gate), when(it.deadline),
  ]));
}

async function showFolded() {
  if ($("bids").open) {
    const file = (path) => button(path.startsWith("traded") ? "Fills" : path.match(/(-energy)?\.(\w+)\.csv/)?.[0].slice(1, -4) ?? "Bids", () => download(path), path);
    table($("bids").lastChild, ["Round", "Status", "Gate", "Offered (MW)", "Files", ""], (await api("bids")).rounds.map((it) => [
      it.name, it.status, when(it.gate), [...new Set([it.least_mw, it.most_mw].map((each) => number(each)))].join(" to "), it.files.map(file),
      button("Report fills", () => ask(`Report fills: ${it.name}`, ["volumes_mw", "file"], () => reportFills(it.name)), it.name),
    ]), 2);
  }
  if ($("log").open) {
    table($("log").lastChild, ["Time", "Event"], (await api("log")).events.map((it) => [when(it.plant_time ?? it.time), it.message]), 2);
  }
}

async function refresh() {
  try {
    state = await api("state");
    heardAt = new Date();
    showNow();
    lose(state.overdue && "The controller answers, but its cycle has stalled.");
  } catch (error) {
    const since = heardAt ? ` since ${heardAt.toLocaleTimeString("en-GB")}. What is shown is old` : "";
    return lose(error.refused ? error.message : `No contact with the controller${since}.`);
  }
  try {
    if (state.edition && state.edition !== edition) {
      const [asked, plan] = [state.edition, await api("plan")];
      redraw ? redraw(plan) : (redraw = explore($("plan"), plan));
      edition = asked;
      titles = Object.fromEntries(Object.entries(plan.titles).map(([name, title]) => [name, `${title} (${name})`]));
    }
    await showFolded();
  } catch (error) {
    if (error.refused) $("done").value = error.message;
  }
}

function lose(why) {
  Object.assign($("lost"), { hidden: !why, textContent: why || "" });
  document.body.classList.toggle("stale", Boolean(why));
  if (why) document.title = "No contact · pvbess";
}

/** Opens the dialog with some fields and the reason. `action` gives nothing if it is to stay open. */
function ask(title, names, action, label = "Confirm") {
  form.reset();
  for (const field of form.querySelectorAll("[name]")) {
    field.disabled = field.parentElement.hidden = ![...names, "reason"].includes(field.name);
  }
  $("title").textContent = title;
  form.oninput = () => {
    [submit, $("go").textContent, $("error").textContent] = [action, label, ""];
    fill($("effects"), []);
  };
  form.oninput();
  dialog.showModal();
}

async function previewOverride(kind) {
  const fields = Object.fromEntries(new FormData(form)), asked = submit;
  const preview = await api("preview", { kind, ...fields, ...(fields.mw && { mw: Number(fields.mw) }) });
  if (asked !== submit || JSON.stringify(fields) !== JSON.stringify(Object.fromEntries(new FormData(form)))) return;
  fill($("effects"), [make("li", make("b", preview.message)), ...preview.effects.map((it) => make("li", it))]);
  [submit, $("go").textContent] = [() => api("override", preview.request), "Confirm"];
}

async function reportFills(name) {
  const [file] = form.file.files, typed = form.volumes_mw.value.trim(), body = { name, reason: form.reason.value };
  if (typed) body.volumes_mw = typed.split(/,?\s+/);
  if (file?.size > 700_000) throw new Error("The file is over 700 kB.");
  if (file) {
    const bytes = new Uint8Array(await file.arrayBuffer());
    Object.assign(body, { file: btoa(Array.from(bytes, (it) => String.fromCharCode(it)).join("")), file_name: file.name });
  }
  return api("fills", body);
}

form.onsubmit = async (event) => {
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = true;
  try {
    const done = await submit();
    if (!done) return;
    $("done").value = [done.message, ...done.notes].join(" ");
    setTimeout(() => $("done").value.startsWith(done.message) && !done.notes.length && ($("done").value = ""), 15_000);
    dialog.close();
  } catch (error) {
    $("error").textContent = error.message;
  } finally {
    form.ariaBusy = null;
  }
};

for (const opener of $("overrides").querySelectorAll("button")) {
  const { kind } = opener.dataset, fields = { hold: [], stop_bids: ["market"] }[kind] ?? ["mw"];
  opener.onclick = () => {
    $("unit").textContent = kind === "cap" ? "Most export, MW" : "MW: positive discharges, negative charges";
    form.market.replaceChildren(...(state?.markets ?? []).map((name) => new Option(name)));
    ask(opener.textContent, [...fields, "until"], () => previewOverride(kind), "Show what it would do");
  };
}
$("cancel").onclick = () => dialog.close();
$("login").onsubmit = (event) => {
  event.preventDefault();
  localStorage.token = event.target.token.value.trim();
};

// The link's token is after a #, so no server or log ever sees it in an address.
(onhashchange = () => {
  if (location.hash.startsWith("#token=")) localStorage.token = location.hash.slice(7);
  history.replaceState(null, "", location.pathname);
})();
(async function keepRefreshing() {
  await refresh();
  setTimeout(keepRefreshing, EVERY_MS);
})();
