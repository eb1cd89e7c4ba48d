// A canvas that stays sharp at any size, and draws in the theme's colours.

import { h } from "../core/dom.js";

const CLASS_COLOURS = 6;
/** Lines differ in their dashes too, once colours alone could be confused. */
const DASHES = [[], [], [9, 5], [2, 5], [12, 4, 2, 4], [5, 5]];

export const classColour = (index) => `class-${index % CLASS_COLOURS}`;
export const classDash = (index) => DASHES[index % DASHES.length];

export class Plot {
  /** In sixteenths of a rem, so that a chart's lettering grows with the page's. */
  width = 0;
  height = 0;
  #zoom = 1;
  #theme = null;
  #styles = new Map();

  constructor(label) {
    this.canvas = h("canvas", { role: "img", "aria-label": label });
    this.element = h("div.plot", this.canvas);
    this.context = this.canvas.getContext("2d");
    new ResizeObserver(([{ contentRect }]) => {
      this.#zoom = parseFloat(getComputedStyle(document.documentElement).fontSize) / 16;
      this.width = contentRect.width / this.#zoom;
      this.height = contentRect.height / this.#zoom;
    }).observe(this.element);
  }

  /** Clear the canvas for a new frame. False if there is no room to draw. */
  begin() {
    const { canvas, context } = this;
    const density = this.#zoom * devicePixelRatio;
    const [width, height] = [density * this.width, density * this.height];
    if (canvas.width !== Math.round(width)) canvas.width = Math.round(width);
    if (canvas.height !== Math.round(height)) canvas.height = Math.round(height);
    context.setTransform(density, 0, 0, density, 0, 0);
    context.clearRect(0, 0, this.width, this.height);
    context.textBaseline = "middle";
    context.lineJoin = "round";
    return this.width > 0 && this.height > 0;
  }

  /** The value of one of the theme's custom properties. */
  style(name) {
    const { theme } = document.documentElement.dataset;
    if (theme !== this.#theme) [this.#theme, this.#styles] = [theme, new Map()];
    if (!this.#styles.has(name)) {
      this.#styles.set(name, getComputedStyle(this.canvas).getPropertyValue(`--${name}`));
    }
    return this.#styles.get(name);
  }

  /** A line through [x, y] points, which a null breaks. */
  line(points, colour, width = 1, dash = []) {
    const { context } = this;
    let down = false;
    context.beginPath();
    for (const point of points) {
      if (point) context[down ? "lineTo" : "moveTo"](point[0], point[1]);
      down = Boolean(point);
    }
    this.stroke(colour, width, dash);
  }

  stroke(colour, width = 1, dash = []) {
    const { context } = this;
    Object.assign(context, { strokeStyle: this.style(colour), lineWidth: width });
    context.setLineDash(dash);
    context.stroke();
  }

  box(x, y, width, height, colour, opacity = 1) {
    Object.assign(this.context, { fillStyle: this.style(colour), globalAlpha: opacity });
    this.context.fillRect(x, y, width, height);
    this.context.globalAlpha = 1;
  }

  /** Write `text`, and give back its width. */
  text(text, x, y, { colour = "muted", align = "left", size = 13, weight = 400, most } = {}) {
    const font = `${weight} ${size}px ${this.style("font")}`;
    Object.assign(this.context, { font, fillStyle: this.style(colour), textAlign: align });
    this.context.fillText(text, x, y, most);
    return this.context.measureText(text).width;
  }

  /** Run `draw` with all but the columns from `left` to `right` masked. */
  between(left, right, draw) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(left, 0, right - left, this.height);
    this.context.clip();
    draw();
    this.context.restore();
  }

  /** Label the last `span` seconds along the bottom, and give back the map from time to x. */
  timeAxis(left, right, now, span, step) {
    const x = (time) => right - ((now - time) / span) * (right - left);
    for (let ago = 0; ago <= span; ago += step) {
      const align = ago === 0 ? "right" : ago === span ? "left" : "center";
      this.text(ago ? `−${ago} s` : "now", x(now - ago), this.height - 7, { align });
    }
    return x;
  }
}
