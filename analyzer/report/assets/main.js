// Shows one session at a time, and routes the keys. `data-ready` on the body names it once it is drawn.

let shown = null;
let wantedId = null;

async function showSession() {
  const sections = [...document.querySelectorAll(".session")];
  const linked = sections.find(({ id }) => `#${id}` === location.hash);
  const section =
    linked ??
    sections.find(({ id, dataset }) => dataset.standing === "fail" && byId(`${id}-index`)) ??
    sections.find(({ id }) => byId(`${id}-index`)) ??
    sections[0];
  const id = (wantedId = section?.id ?? "");
  const [asked, given] = [location.hash.slice(1), id].map((name) => name.replace("-", " "));
  byId("missing").hidden = linked || !/^session/i.test(asked);
  byId("missing").textContent = `This report has no ${asked}.${id ? ` This is ${given}.` : ""}`;
  for (const other of sections) other.hidden = other !== section;
  for (const card of byId("bandwidths").children) card.hidden = card.id !== `${id}-bandwidth`;
  for (const tab of document.querySelectorAll("#sessions a"))
    tab.ariaCurrent = tab.hash === `#${id}` ? "true" : null;
  shown?.replay.pause();
  const session = byId(`${id}-index`) && (await Session.load(id));
  if (id !== wantedId) return;
  byId("stage").hidden = byId("details").hidden = !session;
  shown = session && { session, replay: new Replay(session), plots: new Plots(session) };
  if (shown) {
    fitColumns(session);
    shown.lists = [showSequence(session), showMessages(session)];
    shown.replay.open();
    await shown.plots.ready;
  }
  document.body.dataset.ready = id;
}

function reportTrouble(error) {
  byId("trouble").hidden = false;
  byId("trouble").textContent =
    `The replay can't be shown (${error.message}). The file may be damaged, or the browser too old.`;
}

function redraw() {
  shown?.replay.draw();
  shown?.replay.drawMarks();
  shown?.plots.draw();
}

byId("verdicts").onclick = ({ target }) => {
  const line = target.closest("[data-no]");
  if (!line || !shown) return;
  const { session, replay } = shown;
  const no = Number(line.dataset.no);
  const row = lastUpTo(session.no, no);
  if (session.no[row] === no) return session.choose(row, line);
  session.onChoice(line);
  session.seek(Number(line.dataset.time), -1);
  replay.inspector.quote(line);
};

const KEYS = new Map([
  [" ", (replay) => replay.playOrPause()],
  ["ArrowLeft", (replay) => replay.step(-1)],
  ["ArrowRight", (replay) => replay.step(1)],
  ["n", (replay) => replay.nextFinding(1)],
  ["N", (replay) => replay.nextFinding(-1)],
  ["/", () => byId("search").focus()],
]);

// Space works a control only for someone who came to it by keyboard.
let pointed = false;
document.addEventListener("pointerdown", () => (pointed = true), true);

document.onkeydown = (event) => {
  if (event.key === "Tab") pointed = false;
  if (event.key === "Escape") closeDrawer();
  const controls = pointed ? "#search" : "button, summary, select, input:not(#scrubber)";
  const taken = event.key === " " ? controls : pointed ? "#search" : "select, #search";
  if (
    !shown ||
    !KEYS.has(event.key) ||
    event.ctrlKey ||
    event.metaKey ||
    event.altKey ||
    event.target.matches(taken)
  )
    return;
  event.preventDefault();
  // Firefox presses a focused button when Space is released, whatever became of the key's press.
  if (event.key === " " && !event.target.matches(".scroller, #scrubber")) event.target.blur();
  KEYS.get(event.key)(shown.replay);
};

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.onchange = redraw;
byId("theme").hidden = false;
byId("theme").onclick = () => {
  const { style } = document.documentElement;
  style.colorScheme = (style.colorScheme ? style.colorScheme === "dark" : prefersDark.matches)
    ? "light"
    : "dark";
  redraw();
};

window.onresize = redraw;
onPhone.onchange = () => shown?.lists.forEach((list) => list?.show(list.rows));
window.onhashchange = () => showSession().catch(reportTrouble);
window.onhashchange();
