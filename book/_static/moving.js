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
  const spanning = (kind, ...values) => kind(least(values), most(values));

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

  // A square for each state, at its [row, column], coloured by its value. With a `unit`, the map
  // has a colour bar of its own.
  function heatMap(name, title, places, unit) {
    const side = most(places) + 1;
    const squares = places.map(([y, x]) =>
      svg("rect", { class: "cell-square", x, y, width: 1, height: 1 }, svg("title", {})));
    const viewBox = `0 0 ${side} ${side}`;
    const picture = svg("svg", { viewBox, role: "img", "aria-label": title || name }, ...squares);
    const bar = div("bar");
    const node = html("div", { class: "map", "data-name": name }, picture, bar);
    if (title) node.prepend(div("title", title));
    const paint = (values, scale) => {
      squares.forEach((square, state) => {
        const value = values[state];
        square.setAttribute("fill", value === null ? "#bbb" : colour(scale(value)));
        square.firstChild.textContent = value === null ? "no value" : rough(value, 4);
      });
      if (unit) bar.replaceChildren(colourBar(scale, unit));
    };
    return { node, picture, paint, side };
  }

  // An arrow in each of the first `count` places: how the policy, P tilted by z, shifts the mean step
  // from the passive one. A move is [from, to, chance]. One to a state with no place has no direction.
  function arrowField(places, count, moves) {
    const arrows = places.slice(0, count).map(() =>
      svg("path", { class: "arrow", d: "M-.5 -.07H.1V-.22L.5 0L.1 .22V.07H-.5Z" }));
    const leaving = arrows.map((_, cell) => moves.filter(([from]) => from === cell));
    const point = (z) => arrows.forEach((arrow, cell) => {
      const total = sum(leaving[cell].map(([, to, chance]) => chance * (z[to] ?? 0)));
      const [down, right] = [0, 1].map((axis) => sum(leaving[cell].map(([, to, chance]) =>
        total && places[to] ? chance * (z[to] / total - 1) * (places[to][axis] - places[cell][axis]) : 0)));
      const size = z[cell] ? Math.min(0.85, 1.7 * Math.sqrt(Math.hypot(down, right))) : 0;
      const angle = (180 / Math.PI) * Math.atan2(down, right);
      const [row, column] = places[cell];
      fill(arrow, { transform: `translate(${column + 0.5} ${row + 0.5}) rotate(${angle}) scale(${size})` });
    });
    return { node: svg("g", {}, ...arrows), point };
  }

  // A map of the four rooms, on which an agent can leave a trail. With `moves`, it shows a policy.
  function worldMap(name, title, { places, goal, moves, eta }, unit) {
    const map = heatMap(name, title, places, unit);
    const lines = ["halo", "trail"].map((kind) => svg("path", { class: kind }));
    const agent = svg("circle", { class: "agent", r: 0 });
    const k = map.side / 2;
    const crosses = deadEnds(k, goal).map((place) => cross(place, 0.06 * k));
    const arrows = arrowField(places, moves ? places.length : 0, moves);
    map.picture.append(
      walls(map.side, k, false), arrows.node, ...crosses, ...lines, star(goal, 0.45), agent);
    map.show = (v, scale) => {
      map.paint(v, scale);
      arrows.point([...v.map((value) => (value === null ? 0 : Math.exp(eta * value))), 1]);
    };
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

  function playButton({ input, update }, milliseconds) {
    const button = html("button", { type: "button" }, "Play");
    let timer = null;
    const pause = () => {
      clearInterval(timer);
      [timer, button.textContent] = [null, "Play"];
    };
    button.addEventListener("click", () => {
      if (timer) return pause();
      if (input.value === input.max) input.value = 0;
      update();
      button.textContent = "Pause";
      timer = setInterval(() => {
        input.stepUp();
        update();
        if (input.value === input.max) pause();
      }, milliseconds);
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
    const map = worldMap("visits", "Visits, and one episode", numbers, "visits");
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
      map.paint(visits[i], scale);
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
    const room = heatMap("sum", "The sum, and its policy", cells, "z");
    const arrows = arrowField(places, K, moves);
    const goal = star(places[K], 0.3);
    const inWall = (at) => Math.min(Math.max(at, -0.5), room.side - 0.5);
    const crosses = places.slice(K).map((place) => cross(place.map(inWall), 0.045 * room.side));
    room.picture.append(walls(room.side, room.side, true), arrows.node, goal, ...crosses);

    // A slider is logarithmic, from the least weight that any room has up to 1. Its left end is 0.
    const weighing = logarithmic(least(rooms.flat().filter(Boolean)) / 100, 1);
    const weightAt = (position) => position && weighing.low ** (1 - position);
    const terms = WAYS.map((way, k) => {
      const input = html("input", { type: "range", min: 0, max: 1, step: "any" });
      const [map, weight] = [heatMap(way, "", cells), output(way)];
      map.paint(base.map((row) => row[k]), spanning(logarithmic, ...base));
      const label = html("label", {}, html("span", { class: "way" }, way), input);
      input.addEventListener("input", () => draw(-1));
      return { input, weight, node: div("line term", label, weight, "×", map.node) };
    });
    const buttons = rooms.map((_, i) => {
      const button = html("button", { type: "button", "aria-label": `Room ${i + 1}` }, i + 1);
      button.addEventListener("click", () => choose(rooms[i], i));
      return button;
    });
    const sentence = html("div", { class: "sentence", "data-name": "shares" });

    function draw(chosen) {
      const weights = terms.map(({ input }) => weightAt(input.valueAsNumber));
      const z = base.map((row) => sum(row.map((value, k) => weights[k] * value)));
      terms.forEach(({ input, weight }, k) => {
        weight.value = rough(weights[k], 2);
        input.setAttribute("aria-valuetext", weight.value);
        crosses[k].style.display = weights[k] ? "none" : "";
      });
      goal.style.display = weights[0] ? "" : "none";
      room.paint(z, most(z) ? spanning(logarithmic, z) : linear(0, 1));
      arrows.point([...z, ...weights]);
      buttons.forEach((button, i) => button.setAttribute("aria-pressed", i === chosen));
      const centre = (K - 1) / 2;
      const shares = WAYS.flatMap((way, k) =>
        weights[k] ? [`${way} ${fixed((100 * weights[k] * base[centre][k]) / z[centre], 0)}%`] : []);
      sentence.textContent = shares.length
        ? `From the centre, the agent leaves by: ${shares.join(", ")}.`
        : "No way out is worth anything, so z = 0 everywhere and there is no policy.";
    }

    function choose(weights, i) {
      terms.forEach(({ input }, k) => (input.value = weights[k] && weighing(weights[k])));
      draw(i);
    }

    choose(start, -1);
    const sliders = div("terms", div("title", "Weight × solution"), ...terms.map(({ node }) => node));
    return [
      div("hint", "Drag the five weights. The sliders and the colours are logarithmic."),
      div("panels", room.node, sliders),
      sentence,
      div("line wraps", div("hint", "Or take the weights of a room in the building:"), div("building", ...buttons)),
    ];
  }

  function exits(numbers) {
    const { passes, v, stored } = numbers;
    const scale = spanning(linear, ...v, 0);
    const few = worldMap("stored", "Stored", { ...numbers, moves: null });
    const all = worldMap("composed", "Composed", numbers);
    const [cy, cx] = numbers.goal.map((at) => at + 0.5); // the goal is stored too, at v = 0
    few.picture.querySelector(".star").before(svg("circle", { cx, cy, r: 0.62, fill: colour(scale(0)) }));
    const count = output("pass");
    const slider = scrubber("Pass", passes.length, passes.length - 1, (i) => {
      few.paint(v[i].map((value, cell) => (stored.includes(cell) ? value : null)), scale);
      all.show(v[i], scale);
      count.value = passes[i].toLocaleString("en");
      return `pass ${count.value}`;
    });
    slider.node.prepend(playButton(slider, 700));
    slider.node.append(fill(count, { class: "count" }));
    return [
      div("hint", "Press Play, or drag the slider back to pass 1. Grey cells have no value."),
      div("maps large", few.node, all.node),
      colourBar(scale, "v"),
      slider.node,
    ];
  }

  function guess(numbers) {
    const { guesses, base, v, exit, surplus, marks, room, goal, eta } = numbers;
    const answer = marks[2];
    const largest = base.map((values) => (values[0] === null ? null : most(values)));
    const one = heatMap("base", "One base value", room, "z");
    one.picture.append(walls(one.side, one.side, true), star([goal[0], goal[1] - one.side], 0.3));
    const all = worldMap("values", "All values", numbers, "v");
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
      if (surplus[i] === null) return ["too low", "Roaming the rooms pays, so no exit values exist."];
      const words = `A round trip has a surplus of ${fixed(surplus[i], 3)}.`;
      return [i === answer ? "right" : surplus[i] > 0 ? "too low" : "too high", words];
    }

    const slider = scrubber("Guess", guesses.length, answer + 9, (i) => {
      // The colours span the values at the true gain, and stretch to take in those of this guess.
      one.paint(base[i], spanning(logarithmic, base[answer], base[i]));
      all.show(v[i], spanning(linear, v[answer], v[i]));
      plots.forEach((plot) => plot.point(i));
      now.value = fixed(Math.log(guesses[i]) / eta, 7);
      [verdict.value, reason.textContent] = judge(i);
      return `${now.value}, ${verdict.value}`;
    });
    return [
      div("hint", "Drag the guess down, through the true gain and over both edges."),
      div("maps large", one.node, all.node),
      slider.node,
      div("sentence", "A gain of ", now, " is ", verdict, ". ", reason),
      div("panels", ...plots.map(({ node }) => node)),
    ];
  }

  function learning(numbers) {
    const { samples, exact, gain } = numbers;
    const scale = spanning(linear, exact, ...numbers.flat_v, ...numbers.rooms_v);
    const learners = [["flat", "Flat TD", "blue dashed"], ["rooms", "Algorithm 2", "red"]].map(
      ([name, label, style]) => {
        const map = worldMap(name, label, numbers);
        const [error, estimate] = [output(`${name} error`), output(`${name} gain`)];
        map.node.append(div("hint", "gain ", estimate), div("hint", "error ", error));
        return { name, label, style, map, error, estimate, values: numbers[`${name}_error`] };
      });
    const answer = worldMap("exact", "Exact", numbers);
    answer.show(exact, scale);
    answer.node.append(div("hint", `gain ${fixed(gain, 3)}`));
    const x = logarithmic(1, samples.at(-1));
    const y = logarithmic(1e-4, 2 * most(learners.map(({ values }) => values)));
    const plot = chart({
      title: "Mean error in v", xLabel: "samples", xs: samples, x, y,
      xTicks: decades(x), yTicks: decades(y), curves: learners,
    });
    const count = output("samples");
    const slider = scrubber("Sample", samples.length, samples.length - 1, (i) => {
      for (const { name, map, error, estimate, values } of learners) {
        map.show(numbers[`${name}_v`][i], scale);
        map.walk(known(numbers[`${name}_trail`][i]));
        estimate.value = fixed(numbers[`${name}_gain`][i], 3);
        error.value = values[i] < y.low ? `< ${rough(y.low)}` : rough(values[i], 2);
      }
      plot.point(i);
      count.value = samples[i].toLocaleString("en");
      return `${count.value} samples`;
    });
    slider.node.prepend(playButton(slider, 160));
    slider.node.append(fill(count, { class: "count" }));
    return [
      div("hint", "Press Play, or drag the slider back. The dot is the agent, with its last steps behind it."),
      div("maps", ...learners.map(({ map }) => map.node), answer.node),
      colourBar(scale, "v"),
      slider.node,
      plot.node,
    ];
  }

  // The still picture goes only once its replacement has been drawn.
  const FIGURES = { coin, eta, composition, exits, guess, learning };
  for (const script of document.querySelectorAll(".moving > script[data-figure]")) {
    const still = script.parentElement.querySelector("img");
    const parts = FIGURES[script.dataset.figure](JSON.parse(script.textContent));
    const attributes = { class: "moving-live", role: "group", "aria-label": still.alt };
    script.after(html("div", attributes, ...parts));
    (still.closest("a") ?? still).hidden = true;
  }
})();
