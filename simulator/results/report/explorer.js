// The day explorer. The x axis counts intervals, so that days of 23 and 25 hours draw correctly.
// Live data has `now`, on that axis. Returns a function that takes newer data.
function explore(root, data) {
  const live = "now" in data;
  const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const add = (parent, tag, properties) =>
    parent.appendChild(Object.assign(document.createElement(tag), properties));

  const controls = add(root, "div", { className: "controls" });
  const picker = add(controls, "select", { ariaLabel: "Strategy" });
  for (const { name } of data.strategies) picker.add(new Option(name, name));
  picker.value = data.firstShown;
  const button = (textContent, ariaLabel, target) =>
    add(controls, "button", { textContent, ariaLabel, onclick: () => show(target()) });
  const previous = button("‹", "Previous day", () => shown - 1);
  const date = add(controls, "input", { type: "date", ariaLabel: "Day" });
  const next = button("›", "Next day", () => shown + 1);
  const best = button("Best day", "Best day", () => dayRanked(1));
  const typical = button("Typical day", "Typical day", () => dayRanked(0.5));
  const worst = button("Worst day", "Worst day", () => dayRanked(0));
  for (const control of [picker, best, typical, worst]) control.hidden = live;
  const gates = add(controls, "span", { className: "gates", role: "group", ariaLabel: "Gate" });
  const gateButtons = ["Day-ahead", ...data.intraday.map(({ name }) => name)].map(
    (textContent, count) => add(gates, "button", {
      textContent, title: data.titles[textContent] ?? "", onclick: () => { closed = count; show(shown); },
    }),
  );
  const caption = add(controls, "output");
  const chart = add(root, "div", { className: "day" });
  const split = add(root, "div", { className: "split scroll" });
  const hidden = new Set(); // the lines that were switched off in a legend
  let shown = 0;
  let closed = data.intraday.length; // how many intraday gates have passed

  const strategy = () => data.strategies[picker.selectedIndex];

  /** The day whose gain is at this quantile of the strategy's days. */
  function dayRanked(quantile) {
    const gain = strategy().gain;
    if (!gain) return 0;
    const order = [...gain.keys()].sort((a, b) => gain[a] - gain[b]);
    return order[Math.round(quantile * (order.length - 1))];
  }

  function clock(minutes) {
    const two = (value) => String(value).padStart(2, "0");
    return `${two(Math.floor(minutes / 60))}:${two(minutes % 60)}`;
  }

  function unpack({ values, per }, from, to) {
    return values.slice(from, to).map((value) => (value === null ? null : value / per));
  }

  /** From the top: each panel's title, height and traces. */
  function panels(from, to) {
    const { colour, bid, battery, curtailed, soc, trades, reserve } = strategy();
    const { ink, surplus, shortfall } = data.colours;
    const day = (packed) => unpack(packed, from, to);
    const times = [...data.minutes.slice(from, to).map(clock), clock(data.minutes[from] || 1440)];
    // Points stand mid-interval, so that hovering picks the interval under the pointer. One more
    // beyond each midnight carries the steps to the edges.
    const padded = (values) => [values[0], ...values, values.at(-1)];
    const spans = padded(times.slice(1).map((end, i) => `${times[i]} to ${end}`));
    const x = spans.map((_, i) => i - 0.5);
    // A line is known by its `meta`, which stays where its name changes with the gate.
    const series = (name, values, unit) => ({
      name, meta: name, x, y: padded(values), hovertemplate: `${name}: %{y:,.4~r} ${unit}<extra></extra>`,
    });
    const steps = (name, values, unit, line, more) => ({
      ...series(name, values, unit), mode: "lines", line: { shape: "hvh", width: 2, ...line }, ...more,
    });
    const bars = (name, values, color, more) => ({
      ...series(name, values, "MW"), type: "bar", marker: { color, line: { width: 0 } },
      legendgroup: name, ...more,
    });
    const unlisted = { showlegend: false };
    const area = (fillcolor) => ({ fill: "tozeroy", fillcolor });
    const passed = trades ? data.intraday.slice(0, closed) : [];
    const last = passed.at(-1);

    function power() {
      const [output, cut, flow] = [data.available, curtailed, battery].map(day);
      const delivered = output.map((mw, i) => (mw === null ? null : mw - cut[i] + flow[i]));
      const fillpattern = { shape: "/", fgcolor: "#B98A1A", size: 7, solidity: 0.2 };
      const position = passed.map((_, market) => day(trades[market]))
        .reduce((sum, sold) => sum.map((mw, i) => mw + sold[i]), day(bid));
      return { title: "Power (MW)", height: 200, traces: [
        steps("Time", output, "", { width: 0 },
          { text: spans, hovertemplate: "<b>%{text}</b><extra></extra>", ...unlisted }),
        !data.alone && steps(`${data.output} available`, output, "MW", { width: 0 }, area("#FBE9B7")),
        cut.some(Boolean) && steps("Curtailed", cut, "MW", { width: 0 }, { fill: "tozeroy", fillpattern }),
        steps("Delivered", delivered, "MW", { color: colour, width: 2.5 }),
        steps("Day-ahead bid, as cleared", day(bid), "MW", { color: "#566270", dash: "dot", width: 1.6 }),
        last && steps(`Position after ${last.name}`, position, "MW", { color: shortfall, width: 1.2 },
          { meta: "position" }),
      ] };
    }

    function sold() {
      const list = passed.map((market, i) => bars(market.name, day(trades[i]), market.colour));
      // An unseen line keeps the scale, and the panel, the same at every gate.
      const reach = Math.max(...day(bid).map((_, i) =>
        Math.max(...[1, -1].map((sign) => trades.reduce(
          (sum, { values, per }) => sum + Math.max((sign * values[from + i]) / per, 0), 0)))));
      const frame = { x: [0, 0], y: [-reach, reach], mode: "none", hoverinfo: "skip", ...unlisted };
      return { title: "Sold intraday (MW)", height: 130, traces: [frame, ...list] };
    }

    function held() {
      const list = data.reserves.flatMap(({ name, colour, direction }, i) => [
        direction !== "down" && bars(name, day(reserve.held[i]), colour),
        direction !== "up" && bars(name, day(reserve.held[i]).map((mw) => -mw), colour,
          direction === "both" && { hovertemplate: null, hoverinfo: "skip", ...unlisted }),
      ]);
      const [called, uncovered] = [reserve.called, reserve.uncovered].map(day);
      return { title: "Reserve (MW)", height: 110, traces: [
        ...list,
        called.some(Boolean) && steps("Called", called, "MW", { color: ink, width: 1.2 }),
        uncovered.some(Boolean) && steps("Uncovered", uncovered.map((mw) => mw || null), "MW", {},
          { mode: "markers", marker: { color: shortfall, size: 6 } }),
      ] };
    }

    function storage() {
      const opening = from ? unpack(soc, from - 1, from)[0] : data.socInitial;
      const flow = steps("Battery", day(battery), "MW", { color: colour, width: 1.5 },
        { ...area(`${colour}55`), ...unlisted });
      return [
        { title: "Battery (MW)", height: 85, traces: [flow] },
        { title: "Charge (%)", height: 80, axis: { range: [0, 104], dtick: 50 }, traces: [
          steps("State of charge", [], "%", { color: colour, shape: "linear" }, {
            x: [...times.keys()], y: [opening, ...day(soc)], hovertemplate: null, hoverinfo: "skip",
            ...area(`${colour}22`), ...unlisted,
          }),
          steps("Charge at the end", day(soc), "%", { width: 0 }, unlisted),
        ] },
      ];
    }

    function prices() {
      const unit = `${plain(data.currency)}/MWh`;
      const price = (name, packed, color, width, dash) =>
        steps(name, day(packed), unit, { color, width, dash });
      const single = day(data.prices.surplus).join() === day(data.prices.shortfall).join();
      return { title: `Price (${unit})`, height: 150, traces: [
        !single && price("Surplus price", data.prices.surplus, surplus, 1.2, "dash"),
        price(single ? "Imbalance price" : "Shortfall price", data.prices.shortfall, shortfall, 1.2),
        price("Day-ahead price", data.prices.da, ink, 2),
        last && { ...price(`${last.kind} of ${last.name}`, last.price, last.colour, 1.6), meta: "gate" },
      ] };
    }

    return [power(), trades && sold(), reserve && held(), soc && storage(), prices()]
      .flat().filter(Boolean).map((panel) => ({ ...panel, traces: panel.traces.filter(Boolean) }));
  }

  /** Plotly's ending for the names of a panel's axis and legend. */
  const suffix = (place) => (place ? place + 1 : "");

  function traces(stack) {
    for (const { meta, visible } of chart.data ?? []) {
      if (visible === "legendonly") hidden.add(meta);
      else hidden.delete(meta);
    }
    return stack.flatMap((panel, place) => panel.traces.map((trace) => ({
      ...trace, yaxis: `y${suffix(place)}`, legend: `legend${suffix(place)}`,
      visible: hidden.has(trace.meta) ? "legendonly" : true,
    })));
  }

  /** The pixels above a panel. A legend that is too long for one line wraps in equal columns. */
  function headroom(panel) {
    const widths = panel.traces.filter((trace) => trace.showlegend !== false)
      .map((trace) => 48 + 6.5 * trace.name.length);
    const room = widthOf(chart) - 80;
    if (widths.reduce((sum, width) => sum + width, 0) <= room) return widths.length ? 42 : 20;
    const columns = Math.max(Math.floor(room / Math.max(...widths)), 1);
    return 23 + 19 * Math.ceil(widths.length / columns);
  }

  function layout(stack, from, to) {
    const ticks = [...data.minutes.slice(from, to), data.minutes[from] || 1440]
      .map((minutes, position) => ({ minutes, position }))
      .filter(({ minutes }) => minutes % (widthOf(chart) < 700 ? 360 : 120) === 0);
    const total = stack.reduce((sum, panel) => sum + headroom(panel) + panel.height, 0);
    const settings = {
      height: total + 56,
      margin: { t: 0, b: 56, r: 22 },
      hoversubplots: "axis",
      hovermode: "x unified",
      barmode: "relative",
      bargap: 0,
      xaxis: {
        title: { text: `Local time (${plain(data.zone)})` }, anchor: `y${suffix(stack.length - 1)}`,
        // A zoom lasts until the day changes. Zooming out would return to the first day's `range`.
        uirevision: data.days[shown], autorange: true, autorangeoptions: { minallowed: 0, maxallowed: to - from },
        showgrid: true, unifiedhovertitle: { text: " " },
        tickvals: ticks.map((tick) => tick.position), ticktext: ticks.map((tick) => clock(tick.minutes)),
      },
    };
    if (live) {
      const x = Math.min(Math.max(data.now - from, 0), to - from);
      settings.shapes = [{
        x0: x, x1: to - from, y0: 0, y1: 1, yref: "paper", fillcolor: "#56627012", line: { width: 0 },
        label: { text: x < to - from - 4 ? " Expected" : "", textposition: "bottom left" },
      }];
    }
    let below = total;
    stack.forEach((panel, place) => {
      const top = (below -= headroom(panel)) / total;
      const domain = [(below -= panel.height) / total, top];
      settings[`yaxis${suffix(place)}`] = { title: { text: panel.title }, domain, fixedrange: true, ...panel.axis };
      settings[`legend${suffix(place)}`] = { orientation: "h", traceorder: "normal", tracegroupgap: 0, x: 0, y: top, yanchor: "bottom", maxheight: 200 };
    });
    return settings;
  }

  /** The day's net in a sentence, and by source beside the baseline's. */
  function showMoney() {
    const { name, money, gain, estimate } = strategy(), { baseline, currency } = data;
    const amount = (value) => (value || 0).toLocaleString("en").replace("-", "−");
    const rows = data.sources.map((source, i) => {
      const [own, base] = [money[shown][i], baseline.money[shown][i]];
      return [source, ...(gain ? [own, base, own - base] : [own])];
    });
    const [, net, base, more] = rows.at(-1);
    caption.value += `: ${name} netted ${estimate ? "an estimated " : ""}${amount(net)} ${currency}.`;
    if (gain) {
      const lead = more ? `${amount(Math.abs(more))} ${currency} ${more < 0 ? "less" : "more"} than` : "as much as";
      caption.value += ` That is ${lead} the ${amount(base)} ${currency} of ${baseline.meaning}.`;
    }
    split.replaceChildren();
    const table = add(split, "table");
    const row = (tag, [first, ...others], className = "") => {
      const line = add(table, "tr", { className }), [title, small] = first.split("\n");
      const head = add(line, tag, { textContent: `${title} `, className: "words" });
      if (small) add(head, "small", { textContent: small });
      for (const textContent of others) add(line, tag, { textContent });
    };
    row("th", [`The day's money\n${currency}`, name, ...(gain ? [baseline.name, "Gain"] : [])]);
    for (const [source, ...amounts] of rows) {
      const total = source === data.sources.at(-1);
      if (total || amounts.some(Boolean)) row("td", [source, ...amounts.map(amount)], total ? "best" : "");
    }
  }

  function show(day) {
    shown = Math.min(Math.max(day, 0), data.days.length - 1);
    const [from, to] = data.starts.slice(shown, shown + 2);
    Object.assign(date, { value: data.days[shown], min: data.days[0], max: data.days.at(-1) });
    previous.disabled = shown === 0;
    next.disabled = shown === data.days.length - 1;
    best.disabled = typical.disabled = worst.disabled = !strategy().gain;
    const weekday = new Date(data.days[shown]).toLocaleDateString("en-GB", {
      dateStyle: "full", timeZone: "UTC",
    });
    const hours = +((to - from) * data.stepHours).toFixed(2);
    caption.value = weekday + (hours === 24 ? "" : ` (${hours} hours)`);
    if (!live) showMoney();
    gates.hidden = !strategy().trades;
    gateButtons.forEach((gate, count) => (gate.ariaPressed = count === closed));
    const stack = panels(from, to);
    return draw(chart, traces(stack), layout(stack, from, to));
  }

  picker.onchange = () => show(shown);
  date.onchange = () => data.days.includes(date.value) && show(data.days.indexOf(date.value));
  date.onblur = () => (date.value = data.days[shown]);
  show(dayRanked(0.5));
  keepFitted(chart, () => show(shown));
  return (newer) => {
    const day = data.days[shown];
    show((data = newer).days.indexOf(day));
  };
}

for (const root of document.querySelectorAll(".explorer")) explore(root, dataOf(root));
