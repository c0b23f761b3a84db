// The interactive week of report.html. interactive.py makes its data.
(async () => {
  "use strict";
  const COLOURS = ["#0072B2", "#D55E00"];
  const WIDTHS = [2.8, 1.3]; // so that both show where the schedulers agree
  const DASHES = ["solid", "dash", "dot", "dashdot"];
  const ALL_ZONES = "all";
  const ROW = 105, HEADING = 30, TOP = 56, BOTTOM = 44; // pixels

  const element = (name) => document.getElementById(`week-${name}`);
  const data = JSON.parse(element("data").textContent);
  const labels = new Map(data.labels);
  const values = await decode(data.values);
  const [track, week, zone, first, second] =
    ["track", "scenario", "zone", "first", "second"].map(element);

  async function decode(text) {
    const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const count = bytes.length / 3;
    const bits = new Uint32Array(count);
    for (let n = 0; n < count; n++) {
      bits[n] = (bytes[n] << 8) | (bytes[count + n] << 16) | (bytes[2 * count + n] << 24);
    }
    return new Float32Array(bits.buffer);
  }

  // Plotly reads tags such as <a> and <b> in any text, and users choose their own labels.
  const literal = (text) =>
    text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

  // Replace a menu's entries, keeping its choice if that is still there.
  function fill(menu, entries, fallback) {
    const chosen = menu.value;
    menu.replaceChildren(...entries.map(([value, text]) => new Option(text, value)));
    menu.value = entries.some(([value]) => String(value) === chosen) ? chosen : fallback;
    menu.parentElement.hidden = entries.length < 2;
  }

  function update() {
    fill(track, data.tracks.map((each, n) => [n, each.name]), 0);
    const onTrack = data.tracks[track.value];
    fill(week, onTrack.weeks.map((each, n) => [n, each.label]), 0);
    const scenario = onTrack.weeks[week.value];
    const zones = scenario.zones.map((name, n) => [n, name]);
    fill(zone, zones.length > 1 ? [...zones, [ALL_ZONES, "All zones"]] : zones, 0);
    const names = scenario.runs.map((run) => run.name);
    const order = [...new Set([...onTrack.order.filter((name) => names.includes(name)), ...names])];
    const entries = order.map((name) => [name, labels.get(name)]);
    fill(first, entries, order[0]);
    fill(second, entries, order.find((name) => name !== first.value) ?? order[0]);
    const runs = [...new Set([first.value, second.value])]
      .map((name) => scenario.runs.find((run) => run.name === name));
    element("key").replaceChildren(...runs.map((run, n) => {
      const item = document.createElement("li");
      const score = run.score?.toLocaleString("en", { maximumSignificantDigits: 5 }) ?? "undefined";
      item.textContent = `${labels.get(run.name)}: score ${score} ${onTrack.money}`;
      item.style.borderColor = COLOURS[n];
      return item;
    }));
    return draw(onTrack, scenario, runs);
  }

  function draw(onTrack, scenario, runs) {
    const { hours } = scenario;
    const { money, energy } = onTrack;
    const zones = zone.value === ALL_ZONES ? [...scenario.zones.keys()] : [Number(zone.value)];
    const read = (start, n = 0) =>
      Array.from(values.subarray(start + n * hours, start + (n + 1) * hours));
    const total = (start) =>
      zones.map((n) => read(start, n)).reduce((sum, next) => sum.map((x, hour) => x + next[hour]));
    const look = (n) => ({ colour: COLOURS[n], width: WIDTHS[n] });
    const varies = (line) => line.y.some((value) => value);

    const byZone = (key) => (key in scenario.series ? zones : []).map((n, place) => ({
      name: scenario.zones[n], y: read(scenario.series[key], n),
      colour: "#333333", dash: DASHES[place % DASHES.length],
    }));
    const byRun = (key, suffix = "", dash = "solid") => runs.flatMap((run, n) =>
      key in run.series
        ? [{ name: labels.get(run.name) + suffix, y: total(run.series[key]), ...look(n), dash }]
        : []);
    const capped = runs.map((run, n) => {
      const parts = ["training_energy", "inference_energy", "battery"]
        .filter((key) => key in run.series).map((key) => total(run.series[key]));
      const y = parts[0].map((_, hour) => parts.reduce((sum, part) => sum + part[hour], 0));
      return { name: labels.get(run.name), y, ...look(n) };
    });
    const cap = { name: "cap", y: total(scenario.series.cap), colour: "#000000", width: 3 };
    const recordedNames = new Set(runs.flatMap((run) => run.recorded.map(([name]) => name)));
    const recorded = (wanted) => runs.flatMap((run, n) =>
      run.recorded.filter(([name]) => name === wanted).map(([, line, start], place) => ({
        name: labels.get(run.name) + (line === "Value" ? "" : `, ${line.toLowerCase()}`),
        y: read(start), ...look(n), dash: DASHES[place % DASHES.length],
      })));
    const unlessZero = (lines) => (lines.some(varies) ? lines : []);

    const rows = [
      [onTrack.priceName, `${money}/${energy}`, byZone("price")],
      ["Event price", `${money}/${energy}`, unlessZero(byZone("event_price"))],
      ["Training", energy, byRun("training_energy")],
      ["Inference", energy, byRun("inference_energy")],
      ["Load", `${energy}; black is the cap`, cap.y.some(isFinite) ? [...capped, cap] : []],
      ["Grid energy", `${energy}; dashed: peaks`,
        [...byRun("grid_energy"), ...byRun("peak", ", sum of the edges' peaks", "dash")]],
      ["Into the battery", energy, unlessZero(byRun("battery"))],
      ["Stored", energy, unlessZero(byRun("stored_energy"))],
      ...[...recordedNames].map((name) => [`Recorded ${name}`, "", recorded(name)]),
    ].filter(([, , lines]) => lines.length);

    const inner = rows.length * (ROW + HEADING) - HEADING;
    const axis = (n) => (n ? `y${n + 1}` : "y");
    const layout = {
      height: TOP + inner + BOTTOM,
      margin: { l: 52, r: 8, t: TOP, b: BOTTOM },
      font: { family: "system-ui, sans-serif", size: 12 },
      showlegend: false,
      hovermode: "x unified",
      hoversubplots: "axis",
      hoverlabel: { namelength: element("plot").clientWidth < 600 ? 26 : -1 },
      // On a touch screen, dragging must scroll the page until the reader picks a tool.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      uirevision: `${track.value} ${week.value}`, // keeps the zoom when only the lines change
      xaxis: {
        title: { text: "Hour" }, anchor: axis(rows.length - 1), zeroline: false,
        range: [-0.5, hours - 0.5], minallowed: -0.5, maxallowed: hours - 0.5,
      },
      annotations: [],
      shapes: eventShapes(hours, byZone("cap"), byZone("event_price")),
    };
    const traces = rows.flatMap(([topic, unit, lines], n) => {
      const heading = unit ? `${topic} (${unit})` : topic;
      const top = 1 - (n * (ROW + HEADING)) / inner;
      layout[axis(n).replace("y", "yaxis")] = {
        domain: [Math.max(0, top - ROW / inner), top], anchor: "x", fixedrange: true,
        nticks: 4, tickformat: ".4~g", hoverformat: ".4~g", automargin: true,
        rangemode: "tozero", zerolinecolor: "#BBBBBB",
      };
      layout.annotations.push({
        text: `<b>${literal(heading)}</b>`, showarrow: false,
        xref: "paper", x: 0, xanchor: "left", yref: "paper", y: top, yanchor: "bottom",
      });
      return lines.map((line) => stepTrace(line, topic, axis(n)));
    });
    return Plotly.react(element("plot"), traces, layout, {
      responsive: true,
      displaylogo: false,
      displayModeBar: true,
      modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
    });
  }

  // Each value is a flat step that is centred on the number of its hour.
  function stepTrace({ name, y, colour, dash = "solid", width = 1.5 }, topic, yaxis) {
    const known = y.map((value) => (isFinite(value) ? value : null));
    const isolated = known.map((value, hour) =>
      value !== null && (known[hour - 1] ?? null) === null && (known[hour + 1] ?? null) === null);
    return {
      type: "scatter", x0: 0, dx: 1, y: known, yaxis,
      name: literal(name ? `${topic}: ${name}` : topic),
      mode: isolated.includes(true) ? "lines+markers" : "lines",
      line: { color: colour, dash, width, shape: "hvh" },
      marker: { color: colour, size: isolated.map((alone) => (alone ? 5 : 0)), opacity: 1 },
    };
  }

  function eventShapes(hours, caps, prices) {
    const shapes = [];
    for (let hour = 0; hour < hours; hour++) {
      if (caps.some(({ y }) => isFinite(y[hour])) || prices.some(({ y }) => y[hour] > 0)) {
        if (shapes.at(-1)?.x1 === hour - 0.5) {
          shapes.at(-1).x1 += 1;
        } else {
          shapes.push({
            type: "rect", x0: hour - 0.5, x1: hour + 0.5, yref: "paper", y0: 0, y1: 1,
            fillcolor: "#FBE3E0", line: { width: 0 }, layer: "below",
          });
        }
      }
    }
    return shapes;
  }

  element("fallback").hidden = true;
  element("view").hidden = false;
  element("menus").addEventListener("change", update);
  await update();
})();
