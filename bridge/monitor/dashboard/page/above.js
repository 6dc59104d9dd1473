// The view from above, to scale, with the car heading to the right.

import { drawMind } from "./minds.js";
import { CAR, NAIVE, beside, clip, colourOf, element, find, seenFrom, setText, surface, swatch, trace } from "./parts.js";
import { drawFace, stopLines } from "./signs.js";

const CAR_AT = 0.24; // of the width
const LABEL_HEIGHT = 16; // px
const SIGN_RADIUS = 12; // px at least, so that a limit can be read
const TRAFFIC = { cyclist: "#ffd166", pedestrian: "#ffd166", obstacle: "#e0785a" };

export class Above {
  #canvas = find("#above canvas");
  #span = 110; // m across the view
  #names = [];
  hidden = new Set();

  constructor() {
    this.#canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.#span = clip(this.#span * Math.exp(0.001 * event.deltaY), 30, 350);
    });
  }

  /** The legend, in which a click hides a model. */
  begin(names) {
    this.#names = names;
    this.hidden.clear();
    const buttons = [...names.keys(), NAIVE].map((model) => {
      const button = element("button", { ariaPressed: "true" }, swatch(colourOf(model)), this.#name(model));
      button.onclick = () => {
        if (!this.hidden.delete(model)) this.hidden.add(model);
        button.ariaPressed = String(!this.hidden.has(model));
      };
      return button;
    });
    find("#legend").replaceChildren(element("button", { tabIndex: -1 }, swatch(CAR), "the car"), ...buttons);
  }

  draw(road, { ego, objects, ghosts }, frame) {
    const { pen, width, height } = surface(this.#canvas);
    const [scale, seen] = [width / this.#span, seenFrom(ego)];
    const place = (point) => {
      const [ahead, left] = seen(point);
      return [CAR_AT * width + ahead * scale, 0.58 * height - left * scale];
    };
    const outline = (body) => {
      pen.save();
      pen.translate(...place([body.x, body.y]));
      pen.rotate(ego.yaw - body.yaw);
      const [length, breadth] = [body.length, body.width].map((size) => Math.max(size * scale, 4));
      pen.beginPath();
      pen.roundRect(-length / 2, -breadth / 2, length, breadth, [0.12, 0.35, 0.35, 0.12].map((r) => r * breadth));
      pen.restore();
    };

    pen.fillStyle = "#141b1c";
    pen.fillRect(0, 0, width, height);
    for (const { colour, polygons } of [...road.layers, ...stopLines(frame.signs)]) {
      pen.fillStyle = colour;
      pen.beginPath();
      for (const polygon of polygons) trace(pen, polygon.map(place));
      pen.fill();
    }
    for (const sign of frame.signs) drawFace(pen, sign, ...place(beside(sign, 0, sign.offset)), Math.max(0.8 * scale, SIGN_RADIUS));
    for (const [model, mind] of frame.models.entries()) {
      if (!this.hidden.has(model)) drawMind(pen, place, scale, ego, mind, colourOf(model));
    }
    pen.font = `${Math.round(clip(innerWidth / 114, 12, 16))}px system-ui, sans-serif`;
    pen.textAlign = "center";
    for (const body of [...objects, ego]) {
      pen.fillStyle = body === ego ? CAR : (TRAFFIC[body.kind] ?? "#8fa3bd");
      outline(body);
      pen.fill();
    }
    const labels = [];
    for (const [i, ghost] of ghosts.filter(({ model }) => !this.hidden.has(model)).entries()) {
      pen.fillStyle = pen.strokeStyle = colourOf(ghost.model);
      pen.lineWidth = 2;
      outline(ghost);
      pen.stroke();
      const [x, y] = place([ghost.x, ghost.y]);
      drawLabel(pen, labels, this.#name(ghost.model), x, y, i % 2 ? 1 : -1, 0.5 * ghost.width * scale);
    }
    drawRuler(pen, width, height, scale);
    setText(find("#readout"), `${(frame.ego.vx * 3.6).toFixed(0)} km/h    ${frame.t.toFixed(1)} s`);
  }

  #name(model) {
    return this.#names[model] ?? "naive";
  }
}

/** Ghosts crowd together, so a name moves outwards until it is clear of those in `labels`. */
function drawLabel(pen, labels, text, x, y, side, clearance) {
  const label = { x, y: y + side * (clearance + 0.7 * LABEL_HEIGHT), reach: pen.measureText(text).width / 2 + 3 };
  const covers = (other) => Math.abs(other.x - x) < other.reach + label.reach && Math.abs(other.y - label.y) < LABEL_HEIGHT;
  while (labels.some(covers)) label.y += 2 * side;
  labels.push(label);
  pen.fillText(text, x, label.y + 4);
}

function drawRuler(pen, width, height, scale) {
  pen.fillStyle = "#93a1b5";
  pen.fillRect(width - 14 - 10 * scale, height - 12, 10 * scale, 2);
  pen.fillText("10 m", width - 14 - 5 * scale, height - 17);
}
