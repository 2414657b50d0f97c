// Draws a picture of the match, knowing only the forms of dissectors/toolkit/extras/picture.py.

const GROUND = "#07080d";
const INKS = new Map(
  Object.entries({
    white: "#f4f6ff",
    grey: "#737a96",
    red: "#ff5c6c",
    orange: "#ffa94d",
    yellow: "#ffe04a",
    green: "#6fd66f",
    cyan: "#56d4e8",
    blue: "#3d63f0",
    pink: "#ff9ad5",
    brown: "#a9744a",
  }),
);
const MOST_LABELS = 200;
const TURNS = { right: 0, down: Math.PI / 2, left: Math.PI, up: -Math.PI / 2 };

const ink = (colour) => INKS.get(colour) ?? INKS.get("white");
// The blue of walls is too dark to read.
const textInk = (colour) => (colour === "blue" ? "#7c9bff" : ink(colour));

// Each outline faces right, within -1 to 1 both ways.
const OUTLINES = new Map(
  Object.entries({
    disc: "M1 0A1 1 0 0 0-1 0A1 1 0 0 0 1 0",
    wedge: "M-.15 0L.8-.6A1 1 0 1 0 .8.6Z",
    arrow: "M1 0L-.9.9L-.45 0L-.9-.9Z",
    ghost: "M-1 0A1 1 0 0 1 1 0V1L.67.7L.33 1L0 .7L-.33 1L-.67.7L-1 1Z",
  }).map(([form, path]) => [form, new Path2D(path)]),
);
const EYES = new Path2D(
  "M-.14-.15A.24.28 0 0 0-.62-.15A.24.28 0 0 0-.14-.15M.62-.15A.24.28 0 0 0 .14-.15A.24.28 0 0 0 .62-.15",
);

class Board {
  constructor() {
    this.title = make("h3");
    this.canvas = make("canvas");
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", "The match");
    this.captions = make("figcaption");
    this.element = make("figure", "", this.title, this.canvas, this.captions);
  }

  show(scene) {
    this.title.textContent = scene.title;
    this.title.hidden = !scene.title;
    this.captions.replaceChildren(
      ...scene.captions.map(([text, colour]) => {
        const caption = make("span", "", text);
        caption.style.color = textInk(colour);
        return caption;
      }),
    );
    // Captions come and go, and the controls below shouldn't jump when they do.
    const { style, offsetWidth } = this.captions;
    if (offsetWidth !== this.captionWidth) style.minHeight = "";
    this.captionWidth = offsetWidth;
    style.minHeight = `${this.captions.offsetHeight}px`;
    this.canvas.hidden = !(scene.width && scene.height);
    if (!this.canvas.hidden) this.draw(scene);
  }

  draw(scene) {
    this.canvas.style.aspectRatio = clamp(scene.width / scene.height, 0.25, 8);
    const { context, width, height, density } = freshContext(this.canvas);
    const scale = Math.min(width / scene.width, height / scene.height);
    const [left, top] = [(width - scene.width * scale) / 2, (height - scene.height * scale) / 2];
    // Whole pixels keep seams from showing between neighbouring cells.
    const snap = (value) => Math.round(value * density) / density;
    const place = ([, x, y, across, down]) => {
      const [near, high] = [snap(left + x * scale), snap(top + y * scale)];
      const [far, low] = [snap(left + (x + across) * scale), snap(top + (y + down) * scale)];
      return [near, high, Math.max(1, far - near), Math.max(1, low - high)];
    };
    context.fillStyle = "#10131f";
    context.fillRect(...place(["box", 0, 0, scene.width, scene.height]));
    if (scene.grid && scale >= 14) {
      context.fillStyle = "#191d2e";
      for (let x = 1; x < scene.width; x++) context.fillRect(...place(["box", x, 0, 0, scene.height]));
      for (let y = 1; y < scene.height; y++) context.fillRect(...place(["box", 0, y, scene.width, 0]));
    }
    for (const shape of scene.shapes) drawShape(context, shape, ...place(shape));
    const labelled = scene.shapes.filter((shape) => shape[7]).slice(-MOST_LABELS);
    const taken = labelled.map(place);
    for (const shape of labelled) drawLabel(context, shape, place(shape), taken, [0, 0, width, height]);
  }
}

function drawShape(context, [form, , , , , colour, heading], x, y, width, height) {
  context.fillStyle = context.strokeStyle = ink(colour);
  const [middleX, middleY] = [x + width / 2, y + height / 2];
  if (form === "dot") {
    context.beginPath();
    context.arc(middleX, middleY, Math.max(1.25, Math.min(width, height) / 7), 0, 2 * Math.PI);
    context.fill();
  } else if (form === "dashes") {
    const upright = height >= width;
    context.lineWidth = upright ? width : height;
    context.setLineDash([9, 7]);
    context.beginPath();
    context.moveTo(...(upright ? [middleX, y] : [x, middleY]));
    context.lineTo(...(upright ? [middleX, y + height] : [x + width, middleY]));
    context.stroke();
  } else if (OUTLINES.has(form)) {
    context.save();
    context.translate(middleX, middleY);
    context.scale(Math.max(2, width / 2), Math.max(2, height / 2));
    if (form !== "ghost") context.rotate(TURNS[heading] ?? 0);
    context.fill(OUTLINES.get(form));
    context.fillStyle = colour === "white" ? GROUND : ink("white");
    if (form === "ghost") context.fill(EYES);
    context.restore();
  } else if (form !== "text") {
    context.fillRect(x, y, width, height);
  }
}

const overlap = ([x, y, width, height], [left, top, across, down]) =>
  Math.max(0, Math.min(x + width, left + across) - Math.max(x, left)) *
  Math.max(0, Math.min(y + height, top + down) - Math.max(y, top));

/** On its shape if it fits, or else on the side where it hides least of what is `taken`. */
function drawLabel(context, [form, , , , , colour, , label], [x, y, width, height], taken, bounds) {
  const size = form === "text" ? clamp(height * 0.8, 10, 44) : 11;
  Object.assign(context, {
    font: `600 ${size}px ui-monospace, monospace`,
    textAlign: "left",
    textBaseline: "middle",
  });
  const span = Math.min(bounds[2], context.measureText(label).width);
  const inside = (form === "box" || form === "disc") && span <= width && size <= height;
  const [left, top] = [clamp(x + (width - span) / 2, 0, bounds[2] - span), y + (height - size) / 2];
  let place = [left, top, span, size];
  if (form !== "text" && !inside) {
    const sides = [
      [left, y - size - 1],
      [left, y + height + 2],
      [x + width + 3, top],
      [x - span - 3, top],
    ];
    // Two labels that touch would read as one.
    const spaced = ([across, down]) => [across - 3, down, span + 6, size];
    const cost = (box) =>
      taken.reduce((sum, other) => sum + overlap(spaced(box), other), -4 * overlap(box, bounds));
    place = sides
      .map((corner) => [...corner, span, size])
      .reduce((best, box) => (cost(box) < cost(best) - 1 ? box : best));
  }
  taken.push(place);
  if (!inside) {
    context.setLineDash([]);
    Object.assign(context, { strokeStyle: GROUND, lineWidth: 3, lineJoin: "round" });
    context.strokeText(label, place[0], place[1] + size / 2, span);
  }
  context.fillStyle = inside ? GROUND : textInk(colour);
  context.fillText(label, place[0], place[1] + size / 2, span);
}
