// A canvas that follows its size and the theme, and knows what is under the pointer.

const FONT = "11px system-ui, sans-serif";
const DRAG_PX = 4;
const themeColours = new Map();

function colourOf(name) {
  return remembered(themeColours, name, () => getComputedStyle(document.body).getPropertyValue(`--${name}`));
}

/** Round values from `low` to `high`, about `count` of them. */
function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const step = [1, 2, 5, 10].map((each) => each * 10 ** Math.floor(Math.log10(rough))).find((each) => each >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

function prepared(pen) {
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  return Object.assign(pen, { font: FONT, textBaseline: "middle" });
}

/** A rectangle on whole pixels, which is sharper and quicker to draw. One too small for that stays as it is. */
function snapped(x, y, width, height) {
  if (width < 2 || height < 2) return [x, y, width, height];
  const [left, top] = [Math.round(x), Math.round(y)];
  return [left, top, Math.round(x + width) - left, Math.round(y + height) - top];
}

class Surface {
  /** The handlers get positions in pixels: `click(x, y)` beside all marks, `drag(x, dx, dy)`, `zoom(factor, x, y)`. */
  constructor(id, handlers = {}) {
    const canvas = byId(id);
    Object.assign(this, { canvas, pen: canvas.getContext("2d"), marks: [] });
    let pressed = null;
    canvas.onpointerdown = (event) => {
      pressed = { x: event.offsetX, y: event.offsetY, isDragging: false };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      const { offsetX: x, offsetY: y } = event;
      if (pressed && (pressed.isDragging || Math.hypot(x - pressed.x, y - pressed.y) > DRAG_PX)) {
        handlers.drag?.(x, x - pressed.x, y - pressed.y);
        pressed = { x, y, isDragging: true };
      }
      this.showTip(pressed ? null : this.markAt(x, y), event);
    };
    canvas.onpointerup = (event) => {
      const mark = this.markAt(event.offsetX, event.offsetY);
      if (pressed && !pressed.isDragging) {
        if (mark) mark.click(event);
        else handlers.click?.(event.offsetX, event.offsetY);
      }
      pressed = null;
    };
    canvas.onpointercancel = () => (pressed = null);
    canvas.onpointerleave = () => this.showTip(null);
    canvas.onwheel = (event) => {
      // In a notebook the plain wheel scrolls the notebook.
      if (!handlers.zoom || (self !== top && !event.ctrlKey)) return;
      event.preventDefault();
      handlers.zoom(Math.exp(clamp(event.deltaY, -100, 100) / 400), event.offsetX, event.offsetY);
    };
  }

  clear() {
    const { canvas, pen } = this;
    [this.width, this.height, this.marks] = [canvas.clientWidth, canvas.clientHeight, []];
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    prepared(pen).clearRect(0, 0, this.width + 1, this.height + 1);
  }

  /** A mark has a centre `x` and `y`, its reach `dx` and `dy`, `tip()` and `click(event)`. The nearest wins. */
  markAt(x, y) {
    const distance = (mark) => Math.hypot(mark.x - x, mark.y - y);
    const near = this.marks.filter((mark) => Math.abs(mark.x - x) <= mark.dx && Math.abs(mark.y - y) <= mark.dy);
    return near.sort((a, b) => distance(a) - distance(b))[0];
  }

  showTip(mark, event) {
    const tip = byId("tip");
    tip.hidden = !mark;
    this.canvas.style.cursor = mark ? "pointer" : "";
    if (!mark) return;
    tip.textContent = mark.tip();
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 12, innerWidth - 325))}px`;
    const isLow = event.clientY + tip.offsetHeight + 20 > innerHeight;
    tip.style.top = `${event.clientY + (isLow ? -tip.offsetHeight - 12 : 16)}px`;
  }

  box(x, y, width, height, colour) {
    this.pen.fillStyle = colourOf(colour);
    this.pen.fillRect(...snapped(x, y, width, height));
  }

  /** A box with a border inside its edge. */
  framed(x, y, width, height, border, colour, borderPx = 1) {
    const [left, top, wide, high] = snapped(x, y, width, height);
    const inset = Math.min(borderPx, wide / 3, high / 3);
    this.box(left, top, wide, high, border);
    this.box(left + inset, top + inset, wide - 2 * inset, high - 2 * inset, colour);
  }

  path(points) {
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
  }

  line(points, colour, lineWidth = 1, dashes = []) {
    this.path(points);
    Object.assign(this.pen, { strokeStyle: colourOf(colour), lineWidth });
    this.pen.setLineDash(dashes);
    this.pen.stroke();
    this.pen.setLineDash([]);
  }

  polygon(points, colour) {
    this.path(points);
    this.pen.fillStyle = colourOf(colour);
    this.pen.fill();
  }

  circle(x, y, radius, colour, lineWidth = 0) {
    const { pen } = this;
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: colourOf(colour), strokeStyle: colourOf(colour), lineWidth });
    if (lineWidth) pen.stroke();
    else pen.fill();
  }

  text(text, x, y, colour = "faint", textAlign = "center") {
    Object.assign(this.pen, { fillStyle: colourOf(colour), textAlign });
    this.pen.fillText(text, x, y);
  }

  /** A name on a plate, kept inside the canvas. */
  label(text, x, y, colour) {
    const width = this.pen.measureText(text).width + 10;
    const left = clamp(x - width / 2, 1, this.width - width - 1);
    this.box(left, y - 8, width, 16, colour);
    this.text(text, left + width / 2, y + 0.5, "pane");
  }

  /** Runs `draw` only when one of the `keys`, the size or the theme has changed, and else repeats its picture and marks. */
  layer(keys, draw) {
    const { canvas, pen } = this;
    const state = [...keys, canvas.width, canvas.height, colourOf("pane")];
    if (!canvas.width || !canvas.height) return;
    if (!this.kept?.state.every((key, index) => key === state[index])) {
      const picture = new OffscreenCanvas(canvas.width, canvas.height);
      this.pen = prepared(picture.getContext("2d"));
      draw();
      [this.pen, this.kept] = [pen, { state, picture, marks: this.marks }];
    }
    this.marks = this.kept.marks;
    pen.drawImage(this.kept.picture, 0, 0, canvas.width / devicePixelRatio, canvas.height / devicePixelRatio);
  }

  /** Draws within a rectangle only. */
  within(x, y, width, height, draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(x, y, width, height);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  timeAxis(fromS, toS, xOf, y) {
    for (const timeS of ticks(fromS, toS, this.width / 80)) {
      this.line([[xOf(timeS), y], [xOf(timeS), y + 3]], "faint");
      if (xOf(timeS) < this.width - 18) this.text(`${timeS} s`, xOf(timeS), y + 10);
    }
  }
}
