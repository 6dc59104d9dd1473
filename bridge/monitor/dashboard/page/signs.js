// Lights, stop signs and speed limits, as both views draw them.

import { beside, trace } from "./parts.js";

const LAMPS = { red: "#ff3b3b", yellow: "#ffc633", green: "#2fdc7a" };
const LINE_DEPTH = 0.6; // m
const NO_LIMIT = 100; // m/s; a limit this high is sent where one ends

/** Each stop line as its colour and its polygons on the ground. */
export function stopLines(signs) {
  return signs.filter(({ kind }) => kind !== "limit").map((sign) => ({
    colour: LAMPS[sign.state] ?? "#ffffff",
    polygons: sign.spans.map(([right, left]) => (
      [[0, right], [LINE_DEPTH, right], [LINE_DEPTH, left], [0, left]].map((corner) => beside(sign, ...corner))
    )),
  }));
}

/** A sign's face, centred on x and y. `radius` is in pixels. */
export function drawFace(pen, { kind, state, speed }, x, y, radius) {
  const disc = (colour, size, down = 0) => {
    pen.fillStyle = colour;
    pen.beginPath();
    pen.arc(0, down * radius, size * radius, 0, 2 * Math.PI);
    pen.fill();
  };
  const write = (colour, text, size) => {
    Object.assign(pen, { fillStyle: colour, textAlign: "center", textBaseline: "middle" });
    pen.font = `700 ${size * radius}px system-ui, sans-serif`;
    pen.fillText(text, 0, 0.05 * radius, 1.5 * radius);
  };
  pen.save();
  pen.translate(x, y);
  if (kind === "light") {
    pen.fillStyle = "#05070a";
    pen.fillRect(-0.5 * radius, -1.3 * radius, radius, 2.6 * radius);
    for (const [i, lamp] of Object.keys(LAMPS).entries()) disc(lamp === state ? LAMPS[lamp] : "#2b3544", 0.38, 0.82 * (i - 1));
  } else if (kind === "stop") {
    const angles = [...Array(8).keys()].map((i) => ((i + 0.5) * Math.PI) / 4);
    pen.fillStyle = "#d7262d";
    pen.beginPath();
    trace(pen, angles.map((angle) => [1.08 * radius * Math.cos(angle), 1.08 * radius * Math.sin(angle)]));
    pen.fill();
    write("#ffffff", "STOP", 0.62);
  } else if (speed >= NO_LIMIT) {
    disc("#ffffff", 1);
    pen.fillStyle = "#10151c";
    pen.rotate(Math.PI / 4);
    pen.fillRect(-0.15 * radius, -radius, 0.3 * radius, 2 * radius);
  } else {
    disc("#d7262d", 1);
    disc("#ffffff", 0.78);
    write("#10151c", (speed * 3.6).toFixed(0), 0.9);
  }
  pen.restore();
}
