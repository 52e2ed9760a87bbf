// The map: roads, buildings and vehicles, with the selected link and its interferer.

const ROLE_COLOURS = { vehicle: "accent", receiver: "accent", sender: "text", interferer: "interference" };
const LEAST_FOLLOWED_M = 760;

class MapPane {
  constructor(run, view) {
    Object.assign(this, { run, view, ringM: run.scene.distances_wrap ? run.scene.ring_m : null });
    this.surface = new Surface("map", {
      drag: (_, dx, dy) => this.look(this.x - dx / this.scaleX, this.y + dy / this.scaleY, this.widthM),
      zoom: (factor, x, y) => this.zoom(factor, x, y),
    });
    byId("map-in").onclick = () => this.zoom(1 / 1.6);
    byId("map-out").onclick = () => this.zoom(1.6);
    byId("map-all").onclick = () => this.look(...this.whole());
    byId("colour").onchange = (event) => view.change({ colour: event.target.value });
  }

  look(x, y, widthM) {
    this.view.change({ camera: [x, y, widthM] });
  }

  /** The point under the pointer stays where it is. */
  zoom(factor, x = this.surface.width / 2, y = this.surface.height / 2) {
    if (!this.widthM) return;
    const widthM = clamp(this.widthM * factor, 20, 2 * this.whole()[2]);
    const share = 1 - widthM / this.widthM;
    const [dx, dy] = [x - this.surface.width / 2, y - this.surface.height / 2];
    this.look(this.x + (share * dx) / this.scaleX, this.y - (share * dy) / this.scaleY, widthM);
  }

  /** A camera that shows this rectangle. */
  fitted([left, bottom, right, top], margin) {
    const aspect = this.surface.width / Math.max(this.surface.height - 30, 1);
    return [(left + right) / 2, (bottom + top) / 2, margin * Math.max(right - left, (top - bottom) * aspect, 50)];
  }

  whole() {
    return this.fitted(this.run.bounds_m, this.ringM ? 1 : 1.06);
  }

  /** Around the receiver, wide enough for the sender and the interferer. */
  following(roles) {
    const [centre, whole] = [this.run.position(this.view.receiver, this.view.timeS), this.whole()];
    if (!centre || this.view.sender === null) return whole;
    const others = roles.flatMap(({ node }) => this.run.position(node, this.view.timeS) ?? []);
    const dx = Math.max(...others.map(({ x }) => Math.abs(this.nearest(x, centre.x) - centre.x)));
    const middleY = (centre.y + (this.run.position(this.view.sender, this.view.timeS) ?? centre).y) / 2;
    const dy = Math.max(...others.map(({ y }) => Math.abs(y - middleY)));
    const neededM = this.fitted([-dx, -dy, dx, dy], 1.1)[2];
    // In steps, so that the scale does not waver while playing.
    const widthM = LEAST_FOLLOWED_M * 1.5 ** Math.max(0, Math.ceil(Math.log(neededM / LEAST_FOLLOWED_M) / Math.log(1.5)));
    if (widthM < whole[2]) return [centre.x, middleY, widthM];
    return this.ringM ? [centre.x, whole[1], whole[2]] : whole;
  }

  /** Where distances wrap, a place is drawn on the lap that is nearest. */
  nearest(xM, toM) {
    return this.ringM ? xM - this.ringM * Math.round((xM - toM) / this.ringM) : xM;
  }

  /** A lone road is far longer than wide, so its lanes are spread until they can be told apart. */
  aim(camera) {
    const [, bottom, , top] = this.run.bounds_m;
    [this.x, this.y, this.widthM] = camera;
    if (this.ringM) this.widthM = Math.min(this.widthM, this.ringM);
    this.scaleX = this.surface.width / this.widthM;
    const room = clamp(this.surface.height - 62, 20, 150) / Math.max(top - bottom, 12);
    this.stretch = this.run.isLoneRoad ? Math.max(1, Math.floor(room / this.scaleX)) : 1;
    this.scaleY = this.scaleX * this.stretch;
    if ((top - bottom) * this.scaleY < this.surface.height) this.y = (bottom + top) / 2;
  }

  point(xM, yM) {
    const { width, height } = this.surface;
    return [width / 2 + (xM - this.x) * this.scaleX, height / 2 - 8 - (yM - this.y) * this.scaleY];
  }

  draw(moment) {
    const { run, view, surface } = this;
    const isOld = !run.has("node_moved") && !run.is_filtered_by_event;
    const reason = isOld
      ? "This trace has no positions. Record it again with this version of v2xstack; any --trace has them."
      : run.lacks("the map", "node_moved") || (run.moves.rows ? "" : "No position was recorded in this time.");
    byId("colour").hidden = showMissing("map-pane", reason);
    if (reason) return;
    byId("colour").value = view.colour;
    const colouring = COLOURINGS[view.colour](run, view, moment);
    const unplaced = moment.roles.filter(({ node }) => !run.position(node, view.timeS));
    const why = (node) => {
      if (!run.follows(node)) return "has no position without --trace-node";
      return run.isAway(node, view.timeS) ? "is off the road" : "has no position yet";
    };
    showLegend("map-legend", [...colouring.keys, ...unplaced.map(({ node }) => [`${shortened(run.ids[node])} ${why(node)}.`])]);
    surface.clear();
    this.aim(view.camera ?? this.following(moment.roles));
    this.drawScene();
    this.drawLinks(moment.roles);
    run.ids.forEach((_, node) => this.drawVehicle(node, colouring));
    this.drawRoles(moment.roles);
    this.drawScale();
  }

  drawScene() {
    const { surface, ringM } = this;
    const { ring_m: endM, shapes } = this.run.scene;
    const laps = ringM ? [0, 1].map((lap) => ringM * (Math.floor(this.x / ringM - 0.5) + lap)) : [0];
    for (const lapM of laps) {
      for (const { kind, points_m: points, width_m: widthM } of shapes) {
        if (kind === "building") {
          surface.polygon(points.map(([x, y]) => this.point(x + lapM, y)), "building");
          continue;
        }
        // The pen is stretched like the map.
        surface.pen.save();
        surface.pen.scale(1, this.stretch);
        const line = points.map(([x, y]) => this.point(x + lapM, y)).map(([x, y]) => [x, y / this.stretch]);
        surface.line(line, "road", Math.max(widthM * this.scaleX, 1.5 / this.stretch));
        surface.pen.restore();
      }
    }
    for (const seamM of ringM ? [this.nearest(0, this.x)] : endM ? [0, endM] : []) {
      const [x] = this.point(seamM, 0);
      surface.line([[x, 18], [x, surface.height - 18]], "faint", 1, [2, 4]);
    }
  }

  placeOf(node) {
    const position = this.run.position(node, this.view.timeS);
    return position && { position, at: this.point(this.nearest(position.x, this.x), position.y) };
  }

  /** On a ring a link takes the shorter way, which may leave at one edge and come back at the other. */
  drawLinks([receiver, ...others]) {
    const to = this.placeOf(receiver.node);
    for (const { role, node } of to ? others : []) {
      const from = this.placeOf(node);
      if (!from) continue;
      const dx = (this.nearest(from.position.x, to.position.x) - to.position.x) * this.scaleX;
      const ends = [[to.at, [to.at[0] + dx, from.at[1]]], [[from.at[0] - dx, to.at[1]], from.at]];
      const isWhole = Math.abs(to.at[0] + dx - from.at[0]) < 1;
      for (const points of ends.slice(0, isWhole ? 1 : 2)) {
        this.surface.line(points, ROLE_COLOURS[role], 1.5, role === "interferer" ? [5, 3] : []);
      }
    }
  }

  drawVehicle(node, colouring) {
    const { run, view, surface } = this;
    const place = this.placeOf(node);
    if (!place) return;
    const { position, at: [x, y] } = place;
    if (x < -8 || y < -8 || x > surface.width + 8 || y > surface.height + 8) return;
    const [colour, words] = colouring.of(node);
    const [size, speed] = [clamp(6 * this.scaleX, 3, 5.5), Math.hypot(position.vx, position.vy)];
    const isUnit = run.scene.roadside_units.includes(node);
    if (isUnit) {
      surface.box(x - size, y - size, 2 * size, 2 * size, colour);
    } else if (speed) {
      const [u, v] = [(size * position.vx) / speed, (-size * position.vy) / speed];
      const outline = [[1.4, 0], [0.3, 0.75], [-1.1, 0.75], [-1.1, -0.75], [0.3, -0.75]];
      surface.polygon(outline.map(([along, across]) => [x + along * u - across * v, y + along * v + across * u]), colour);
    } else {
      surface.circle(x, y, size, colour);
    }
    const tip = () =>
      `${isUnit ? "Roadside unit" : "Vehicle"} ${run.ids[node]}\n` +
      `x = ${fixed(position.x, 0)} m, y = ${fixed(position.y, 0)} m, ${fixed(speed, 1)} m/s\n${words}`;
    const click = (event) => view.change({ [event.shiftKey ? "sender" : "receiver"]: node, decider: node, camera: this.held() });
    surface.marks.push({ x, y, dx: 8, dy: 8, node, colour, tip, click });
  }

  /** The map stays still under a click. */
  held() {
    return [this.x, this.y, this.widthM];
  }

  /** Each name goes beside a lone road, or else on the nearest row that keeps it clear of the others. */
  drawRoles(roles) {
    const { surface } = this;
    const [plates, [, bottom, , top]] = [[], this.run.bounds_m];
    for (const { role, node } of roles) {
      const mark = surface.marks.find((each) => each.node === node);
      if (!mark) continue;
      const { x, y } = Object.assign(mark, { role });
      const isFree = (row) => row > 7 && row < surface.height - 19 && plates.every(([a, b]) => Math.abs(a - x) > 95 || Math.abs(b - row) > 17);
      const besideRoad = this.run.isLoneRoad ? [this.point(0, top)[1] - 14, this.point(0, bottom)[1] + 12] : [];
      const row = [...besideRoad, ...[-20, 20, -38, 38].map((step) => y + step)].find(isFree) ?? y - 20;
      plates.push([x, row]);
      surface.line([[x, y + 9 * Math.sign(row - y)], [x, row]], ROLE_COLOURS[role]);
      surface.circle(x, y, 9, ROLE_COLOURS[role], 2);
      surface.label(`${role} ${shortened(this.run.ids[node])}`, x, row, ROLE_COLOURS[role]);
    }
  }

  drawScale() {
    const { surface, run } = this;
    const [lengthM, y] = [ticks(0, this.widthM, 14)[1], surface.height - 7];
    const end = 10 + lengthM * this.scaleX;
    surface.line([[10, y - 3], [10, y], [end, y], [end, y - 3]], "faint");
    const remarks = [
      `${lengthM} m`,
      this.stretch > 1 && `y is stretched ${this.stretch} times`,
      run.scene.ring_m && `a ring of ${general(run.scene.ring_m)} m, joined at the dots`,
      run.recorded_nodes && "recorded vehicles only",
    ];
    surface.text(remarks.filter(Boolean).join("  ·  "), end + 6, y - 1, "faint", "left");
  }
}
