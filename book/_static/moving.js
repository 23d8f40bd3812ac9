// The book's moving figures. Each replaces a still picture, and draws the numbers that its notebook
// stored with that picture (see halmdp/plotting/moving.py). A null is a value that does not exist.
(() => {
  "use strict";

  // Elements, numbers and colours

  function fill(node, attributes, children = []) {
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  }

  const html = (tag, attributes, ...children) =>
    fill(document.createElement(tag), attributes, children);
  const svg = (tag, attributes, ...children) =>
    fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
  const div = (classes, ...children) => html("div", { class: classes }, ...children);
  const output = (name) => html("output", { "data-name": name, "aria-live": "off" });

  const sum = (values) => values.reduce((a, b) => a + b, 0);
  const known = (values) => values.flat().filter(Number.isFinite);
  const least = (values) => known(values).reduce((a, b) => Math.min(a, b));
  const most = (values) => known(values).reduce((a, b) => Math.max(a, b));
  const minus = (text) => text.replace(/^-(?=[0.]*$)/, "").replaceAll("-", "−");
  const fixed = (x, decimals) => minus(x.toFixed(decimals));

  function rough(x, digits = 3) {
    const rounded = Number(x.toPrecision(digits));
    const plain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
    return minus(plain ? String(rounded) : rounded.toExponential());
  }

  // A scale maps the range from low to high onto the range from 0 to 1.
  const linear = (low, high) => Object.assign((x) => (x - low) / (high - low), { low, high });
  const logarithmic = (low, high) =>
    Object.assign((x) => Math.log(x / low) / Math.log(high / low), { low, high });

  // Up to five powers of ten on a logarithmic scale.
  function decades({ low, high }) {
    const [first, last] = [Math.ceil(Math.log10(low) - 1e-9), Math.floor(Math.log10(high) + 1e-9)];
    const stride = Math.max(1, Math.ceil((last - first) / 4));
    const ticks = [];
    for (let power = first; power <= last; power += stride) ticks.push(10 ** power);
    return ticks.map((x) => [x, rough(x)]);
  }

  // Viridis, as in the still pictures.
  const STOPS = [
    [68, 1, 84], [72, 36, 117], [65, 68, 135], [53, 95, 141], [42, 120, 142], [33, 145, 140],
    [34, 168, 132], [68, 191, 112], [122, 209, 81], [189, 223, 38], [253, 231, 37],
  ];

  function colour(share) {
    const place = Math.min(Math.max(share, 0), 1) * (STOPS.length - 1);
    const i = Math.min(Math.floor(place), STOPS.length - 2);
    return `rgb(${STOPS[i].map((c, j) => Math.round(c + (place - i) * (STOPS[i + 1][j] - c)))})`;
  }

  // Parts of a figure

  function colourBar(scale, label) {
    const ramp = `background: linear-gradient(to right, ${STOPS.map((c) => `rgb(${c})`)})`;
    const ends = [scale.low, scale.high].map((x) => html("span", {}, rough(x, 2)));
    return div("scale", html("i", {}, label), ends[0], html("span", { class: "ramp", style: ramp }), ends[1]);
  }

  // The outlines of square rooms of side k, with a door in the middle of each side.
  function walls(side, k, outerDoors) {
    const door = Math.floor(k / 2);
    let path = "";
    for (let line = 0; line <= side; line += k) {
      const open = outerDoors || (line > 0 && line < side);
      for (let start = 0; start < side; start += k) {
        for (const [a, b] of open ? [[0, door], [door + 1, k]] : [[0, k]]) {
          path += `M${line} ${start + a}V${start + b}M${start + a} ${line}H${start + b}`;
        }
      }
    }
    return svg("path", { class: "walls", d: path });
  }

  function star([row, column], size) {
    const points = Array.from({ length: 10 }, (_, i) => {
      const [radius, angle] = [size * (i % 2 ? 0.42 : 1), (i * Math.PI) / 5];
      return [column + 0.5 + radius * Math.sin(angle), row + 0.5 - radius * Math.cos(angle)];
    });
    return svg("polygon", { class: "star", points });
  }

  // The mark of a way into a dead state.
  function cross([row, column], size) {
    const d = "M0 -.4L.55 -.95L.95 -.55L.4 0L.95 .55L.55 .95L0 .4L-.55 .95L-.95 .55L-.4 0L-.95 -.55L-.55 -.95Z";
    const transform = `translate(${column + 0.5} ${row + 0.5}) scale(${size})`;
    return svg("path", { class: "dead", d, transform });
  }

  // In the four rooms of side k: the doors in the outer wall, and the three goals that are not there.
  function deadEnds(k, [row, column]) {
    const [middles, outside] = [[(k - 1) / 2, (3 * k - 1) / 2], [-0.5, 2 * k - 0.5]];
    const doors = middles.flatMap((along) => outside.flatMap((at) => [[along, at], [at, along]]));
    return [...doors, [row, column - k], [row + k, column - k], [row + k, column]];
  }

  // A square for each state, at its [row, column], coloured by its value.
  function heatMap(name, title, places, scale, margin = 0) {
    const side = most(places) + 1 - margin;
    const squares = places.map(([y, x]) =>
      svg("rect", { class: "cell-square", x, y, width: 1, height: 1 }, svg("title", {})));
    const viewBox = [-margin, -margin, side + 2 * margin, side + 2 * margin].join(" ");
    const picture = svg("svg", { viewBox, role: "img", "aria-label": title || name }, ...squares);
    const node = html("div", { class: "map", "data-name": name }, picture);
    if (title) node.prepend(div("title", title));
    const paint = (values) => squares.forEach((square, state) => {
      const value = values[state];
      square.setAttribute("fill", value === null ? "#999" : colour(scale(value)));
      square.firstChild.textContent = value === null ? "no value" : rough(value, 4);
    });
    return { node, picture, paint, side };
  }

  // A map of the four rooms, on which an agent can leave a trail.
  function worldMap(name, title, { places, goal }, scale) {
    const map = heatMap(name, title, places, scale);
    const lines = ["halo", "trail"].map((kind) => svg("path", { class: kind }));
    const agent = svg("circle", { class: "agent", r: 0 });
    const k = map.side / 2;
    const crosses = deadEnds(k, goal).map((place) => cross(place, 0.06 * k));
    map.picture.append(walls(map.side, k, false), ...crosses, ...lines, star(goal, 0.45), agent);
    map.walk = (states) => {
      // The goal is the state after the cells. A small wobble keeps repeated steps apart.
      const points = states.map((state, t) => {
        const [row, column] = places[state] ?? goal;
        return [column + 0.5 + 0.17 * Math.sin(2.4 * t), row + 0.5 + 0.17 * Math.cos(1.7 * t)];
      });
      const jumps = (t) => t === 0 || states[t - 1] === places.length;
      const d = points.map((point, t) => (jumps(t) ? "M" : "L") + point).join("");
      lines.forEach((line) => line.setAttribute("d", d));
      fill(agent, { cx: points.at(-1)[0], cy: points.at(-1)[1], r: map.side / 36 });
    };
    return map;
  }

  // Curves over the positions `xs`, with a cursor and a dot on each curve at one of them.
  function chart({ title, xLabel, xs, x, y, xTicks, yTicks, curves }) {
    const across = (value) => `${100 * x(value)}%`;
    const down = (value) => `${100 * (1 - y(value))}%`;
    const shown = (value) => value !== null && y(value) >= 0 && y(value) <= 1;
    const lines = curves.map(({ values, style }) => {
      const points = xs.flatMap((at, i) => (values[i] === null ? [] : [x(at), 1 - y(values[i])]));
      return svg("polyline", { class: style, points });
    });
    const cursor = svg("line", { class: "cursor", y1: 0, y2: "100%" });
    const dots = curves.map(({ style }) => svg("circle", { class: style }));
    const picture = svg(
      "svg", { role: "img", "aria-label": `${title}, against ${xLabel}` },
      ...xTicks.flatMap(([at, text]) => [
        svg("line", { class: "rule", x1: across(at), x2: across(at), y1: 0, y2: "100%" }),
        svg("text", { x: across(at), y: "100%", dy: "1.3em", "text-anchor": "middle" }, text),
      ]),
      ...yTicks.flatMap(([at, text]) => [
        svg("line", { class: "rule", x1: 0, x2: "100%", y1: down(at), y2: down(at) }),
        svg("text", { x: -6, y: down(at), dy: "0.35em", "text-anchor": "end" }, text),
      ]),
      svg("text", { x: "50%", y: "100%", dy: "2.8em", "text-anchor": "middle" }, xLabel),
      svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, ...lines), cursor, ...dots,
    );
    const legend = curves.filter(({ label }) => label).map(({ label, style }) =>
      html("span", { class: style }, html("span", { class: "key" }), label));
    const mark = (at, heights) => {
      fill(cursor, { x1: across(at), x2: across(at) });
      heights.forEach((height, c) => fill(
        dots[c], shown(height) ? { cx: across(at), cy: down(height), r: 4 } : { r: 0 }));
    };
    const point = (i) => mark(xs[i], curves.map(({ values }) => values[i]));
    const node = div("chart", div("title", title), div("line wraps", ...legend), div("plot", picture));
    return { node, mark, point };
  }

  // A slider over `count` frames. `draw` shows one, and returns the words for a screen reader.
  function scrubber(label, count, start, draw) {
    const input = html("input", { type: "range", min: 0, max: count - 1, value: start });
    const update = () => input.setAttribute("aria-valuetext", draw(input.valueAsNumber));
    input.addEventListener("input", update);
    update();
    return { node: div("line", html("label", {}, label, input)), input, update };
  }

  function playButton({ input, update }) {
    const button = html("button", { type: "button" }, "Play");
    let timer = null;
    const pause = () => {
      clearInterval(timer);
      [timer, button.textContent] = [null, "Play"];
    };
    button.addEventListener("click", () => {
      if (timer) return pause();
      if (input.value === input.max) input.value = 0;
      button.textContent = "Pause";
      timer = setInterval(() => {
        input.stepUp();
        update();
        if (input.value === input.max) pause();
      }, 160);
    });
    input.addEventListener("input", pause);
    return button;
  }

  // The figures

  function coin({ etas, chances, earned, bent, best, start }) {
    const plot = div("coin");
    const [now, chance, worth] = ["eta", "chance", "earned"].map(output);
    const slider = scrubber("η", etas.length, start, (i) => {
      const curve = chart({
        title: "Mean value, less the price of control", xLabel: "chance of the better outcome",
        xs: chances, x: linear(0, 1), y: linear(-1.5, 0),
        xTicks: [[0, "0"], [0.5, "fair"], [1, "certain"]],
        yTicks: [-1.5, -1, -0.5, 0].map((at) => [at, rough(at)]),
        curves: [{ values: earned[i], style: "blue" }],
      });
      curve.mark(bent[i], [best[i]]);
      plot.replaceChildren(curve.node);
      [now.value, chance.value, worth.value] = [rough(etas[i]), fixed(bent[i], 2), fixed(best[i], 2)];
      return `eta ${now.value}, a chance of ${chance.value}`;
    });
    return [
      div("hint", "Drag the slider to make control cheaper or more expensive. The dot is the best choice."),
      slider.node,
      plot,
      div("sentence", "At η = ", now, " the agent bends the coin to ", chance, ", and earns ", worth, "."),
    ];
  }

  function eta(numbers) {
    const { etas, visits, episodes, steps, price, shortest, start } = numbers;
    const scale = logarithmic(0.01, 10);
    const map = worldMap("visits", "Visits, and one episode", numbers, scale);
    map.node.append(colourBar(scale, "visits"));
    const [x, y] = [logarithmic(etas[0], etas.at(-1)), logarithmic(0.7 * shortest, 1.3 * most(steps))];
    const plot = chart({
      title: "Mean steps to the goal", xLabel: "η", xs: etas, x, y, xTicks: decades(x),
      yTicks: [1, 2, 4, 8, 16, 32].map((n) => n * shortest).filter((n) => n < y.high).map((n) => [n, n]),
      curves: [
        { values: steps, style: "blue", label: "optimal policy" },
        { values: etas.map(() => shortest), style: "red dashed", label: "shortest path" },
      ],
    });
    const [now, mean, paid, taken] = ["eta", "steps", "price", "episode"].map(output);
    const slider = scrubber("η", etas.length, start, (i) => {
      const episode = known(episodes[i]);
      map.paint(visits[i]);
      map.walk(episode);
      plot.point(i);
      [now.value, mean.value] = [rough(etas[i]), fixed(steps[i], 1)];
      [paid.value, taken.value] = [rough(price[i]), episode.length - 1];
      return `eta ${now.value}, ${mean.value} steps`;
    });
    return [
      div("hint", "Drag the slider to make control cheaper or more expensive."),
      slider.node,
      div("panels", map.node, plot.node),
      div("sentence", "At η = ", now, " the agent takes ", mean, " steps on average, and pays ", paid,
        " for control. The episode drawn took ", taken, " steps."),
    ];
  }

  // Composition is a weighted sum, so this figure is computed here and not stored as frames.
  function composition({ base, places, moves, rooms, start }) {
    const WAYS = ["goal", "left", "right", "top", "bottom"];
    const K = base.length;
    const cells = places.slice(0, K);
    const limit = Math.max(1, most(rooms));
    const scale = linear(0, limit * Math.max(1, most(base)));
    // The goal lies on a cell, so it gets a star where the doors get squares.
    const room = heatMap("sum", "The sum, and its policy", [...cells, ...places.slice(K + 1)], scale, 1);
    const arrows = cells.map(() => svg("path", {
      class: "arrow", d: "M-.5 -.07H.1V-.22L.5 0L.1 .22V.07H-.5Z" }));
    const goal = star([places[K][0] - 0.3, places[K][1] + 0.3], 0.3);
    room.picture.append(walls(room.side, room.side, true), ...arrows, goal);
    room.node.append(colourBar(scale, "z"));

    const terms = WAYS.map((way) => {
      const input = html("input", { type: "range", min: 0, max: limit, step: "any" });
      const [map, weight] = [heatMap(way, "", cells, scale), output(way)];
      const label = html("label", {}, html("span", { class: "way" }, way), input);
      input.addEventListener("input", () => draw(-1));
      return { input, map, weight, node: div("line term", label, weight, map.node) };
    });
    const buttons = rooms.map((_, i) => {
      const button = html("button", { type: "button" }, `Room ${i + 1}`);
      button.addEventListener("click", () => choose(i));
      return button;
    });
    const sentence = html("div", { class: "sentence", "data-name": "shares" });

    // How the policy, P tilted by z, shifts the mean step from the passive one.
    function push(cell, z) {
      const own = moves.filter(([from]) => from === cell);
      const total = sum(own.map(([, to, chance]) => chance * z[to]));
      return [0, 1].map((axis) => sum(own.map(([, to, chance]) =>
        total && (chance * z[to] / total - chance) * (places[to][axis] - places[cell][axis]))));
    }

    function draw(chosen) {
      const weights = terms.map(({ input }) => input.valueAsNumber);
      const z = base.map((row) => sum(row.map((value, k) => weights[k] * value)));
      terms.forEach(({ map, weight }, k) => {
        map.paint(base.map((row) => weights[k] * row[k]));
        weight.value = fixed(weights[k], 2);
      });
      room.paint([...z, ...weights.slice(1)]);
      goal.style.fill = colour(scale(weights[0]));
      cells.forEach(([row, column], cell) => {
        const [down, right] = push(cell, [...z, ...weights]);
        const size = Math.min(0.85, 1.7 * Math.sqrt(Math.hypot(down, right)));
        const angle = (180 / Math.PI) * Math.atan2(down, right);
        const transform = `translate(${column + 0.5} ${row + 0.5}) rotate(${angle}) scale(${size})`;
        fill(arrows[cell], { transform });
      });
      buttons.forEach((button, i) => button.setAttribute("aria-pressed", i === chosen));
      const centre = (K - 1) / 2;
      const shares = WAYS.flatMap((way, k) =>
        weights[k] ? [`${way} ${fixed((100 * weights[k] * base[centre][k]) / z[centre], 0)}%`] : []);
      sentence.textContent = shares.length
        ? `From the centre, where z = ${rough(z[centre])}, the agent leaves by: ${shares.join(", ")}.`
        : "No way out is worth anything, so z = 0 everywhere and there is no policy.";
    }

    function choose(i) {
      terms.forEach(({ input }, k) => (input.value = rooms[i][k]));
      draw(i);
    }

    choose(start);
    const sliders = div("terms", div("title", "Terminal value × base value"), ...terms.map(({ node }) => node));
    return [
      div("hint", "Drag the five terminal values, or set them to those of one of the four rooms."),
      div("panels", room.node, sliders),
      div("line wraps", ...buttons),
      sentence,
    ];
  }

  function guess(numbers) {
    const { guesses, base, v, exit, surplus, marks, room, goal, eta } = numbers;
    const answer = marks[2];
    const largest = base.map((values) => (values[0] === null ? null : most(values)));
    // The colours stop well short of the blow-ups, which would leave no contrast for the rest.
    const zScale = logarithmic(least(base), 4 * largest[answer]);
    const vScale = linear(least(v[answer + 14]), most(v[answer - 14]));
    const one = heatMap("base", "A base value", room, zScale);
    one.picture.append(walls(one.side, one.side, true), star([goal[0], goal[1] - one.side], 0.3));
    const all = worldMap("values", "All values", numbers, vScale);
    one.node.append(colourBar(zScale, "z"));
    all.node.append(colourBar(vScale, "v"));
    const shared = {
      xLabel: "the guess, on a stretched axis", xs: guesses.map((_, i) => i),
      x: linear(0, guesses.length - 1),
      xTicks: ["room's edge", "edge", "gain"].map((text, i) => [marks[i], text]),
    };
    const sizes = logarithmic(least([largest, exit]) / 2, 2 * most([largest, exit]));
    const [low, high] = [least(surplus), most(surplus)];
    const plots = [
      chart({
        ...shared, title: "The largest z", y: sizes, yTicks: decades(sizes),
        curves: [
          { values: largest, style: "blue", label: "base value" },
          { values: exit, style: "red dashed", label: "exit value" },
        ],
      }),
      chart({
        ...shared, title: "The test", y: linear(1.1 * low, 1.1 * high),
        yTicks: [low, 0, high].map((at) => [at, rough(at, 2)]),
        curves: [{ values: surplus, style: "green", label: "surplus of a round trip" }],
      }),
    ];
    const [now, verdict] = ["guess", "verdict"].map(output);
    const reason = html("span", { "data-name": "reason" });

    function judge(i) {
      if (largest[i] === null) return ["too low", "Staying in one room pays, so no base values exist."];
      if (surplus[i] === null) return ["too low", "Touring the rooms pays, so no exit values exist."];
      const words = `A round trip has a surplus of ${fixed(surplus[i], 3)}.`;
      return [i === answer ? "right" : surplus[i] > 0 ? "too low" : "too high", words];
    }

    const slider = scrubber("Guess", guesses.length, answer + 6, (i) => {
      one.paint(base[i]);
      all.paint(v[i]);
      plots.forEach((plot) => plot.point(i));
      now.value = fixed(Math.log(guesses[i]) / eta, 7);
      [verdict.value, reason.textContent] = judge(i);
      return `${now.value}, ${verdict.value}`;
    });
    return [
      div("hint", "Drag the guess down, through the true gain and over both edges."),
      div("maps", one.node, all.node),
      slider.node,
      div("sentence", "A gain of ", now, " is ", verdict, ". ", reason),
      div("panels", ...plots.map(({ node }) => node)),
    ];
  }

  function learning(numbers) {
    const { samples, exact, gain } = numbers;
    const scale = linear(1.8 * least(exact), Math.max(0, most(numbers.rooms_v[0])));
    const learners = [["flat", "Flat TD", "red dashed"], ["rooms", "Algorithm 2", "blue"]].map(
      ([name, label, style]) => {
        const map = worldMap(name, label, numbers, scale);
        const [error, estimate] = [output(`${name} error`), output(`${name} gain`)];
        map.node.append(div("hint", "gain ", estimate), div("hint", "error ", error));
        return { name, label, style, map, error, estimate, values: numbers[`${name}_error`] };
      });
    const answer = worldMap("exact", "Exact", numbers, scale);
    answer.paint(exact);
    answer.node.append(div("hint", `gain ${fixed(gain, 3)}`));
    const x = logarithmic(1, samples.at(-1));
    const y = logarithmic(1e-4, 2 * most(learners.map(({ values }) => values)));
    const plot = chart({
      title: "Mean error in v", xLabel: "samples", xs: samples, x, y,
      xTicks: decades(x), yTicks: decades(y), curves: learners,
    });
    const count = output("samples");
    const slider = scrubber("Sample", samples.length, 0, (i) => {
      for (const { name, map, error, estimate, values } of learners) {
        map.paint(numbers[`${name}_v`][i]);
        map.walk(known(numbers[`${name}_trail`][i]));
        estimate.value = fixed(numbers[`${name}_gain`][i], 3);
        error.value = values[i] < y.low ? `< ${rough(y.low)}` : rough(values[i], 2);
      }
      plot.point(i);
      count.value = samples[i].toLocaleString("en");
      return `${count.value} samples`;
    });
    slider.node.prepend(playButton(slider));
    slider.node.append(fill(count, { style: "width: 3.9em; text-align: right" }));
    return [
      div("hint", "Press Play, or drag the slider. The dot is the agent, with its last steps behind it."),
      div("maps", ...learners.map(({ map }) => map.node), answer.node),
      colourBar(scale, "v"),
      slider.node,
      plot.node,
    ];
  }

  // The still picture goes only once its replacement has been drawn.
  const FIGURES = { coin, eta, composition, guess, learning };
  for (const script of document.querySelectorAll(".moving > script[data-figure]")) {
    const still = script.parentElement.querySelector("img");
    const parts = FIGURES[script.dataset.figure](JSON.parse(script.textContent));
    const attributes = { class: "moving-live", role: "group", "aria-label": still.alt };
    script.after(html("div", attributes, ...parts));
    (still.closest("a") ?? still).hidden = true;
  }
})();
