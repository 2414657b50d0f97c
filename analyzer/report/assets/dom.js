// Making elements. Strings only ever become text nodes, so nothing from the wire is read as markup.

const byId = (id) => document.getElementById(id);

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

/** A button that stays pressed until it is clicked again. */
function toggle(label, pressed, changed) {
  const button = make("button", "", label);
  button.setAttribute("aria-pressed", pressed);
  button.onclick = () => {
    pressed = !pressed;
    button.setAttribute("aria-pressed", pressed);
    changed(pressed);
  };
  return button;
}

/** Clears a canvas, and returns a context whose units are CSS pixels on a screen of any density. */
function freshContext(canvas) {
  const density = window.devicePixelRatio || 1;
  const { clientWidth: width, clientHeight: height } = canvas;
  const size = [Math.round(width * density), Math.round(height * density)];
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const context = canvas.getContext("2d");
  context.setTransform(density, 0, 0, density, 0, 0);
  context.clearRect(0, 0, width, height);
  return { context, width, height, density };
}

const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

const onPhone = matchMedia("(max-width: 600px)");
const byTouch = matchMedia("(max-width: 600px), (pointer: coarse)");
