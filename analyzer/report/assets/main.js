// Shows one session at a time, and routes the keys. `data-ready` on the body names it once it is drawn.

let shown = null;
let wantedId = null;

async function showSession() {
  const sections = [...document.querySelectorAll(".session")];
  const section =
    sections.find(({ id }) => `#${id}` === location.hash) ??
    sections.find(({ id, dataset }) => dataset.standing === "fail" && byId(`${id}-index`)) ??
    sections.find(({ id }) => byId(`${id}-index`)) ??
    sections[0];
  const id = (wantedId = section?.id ?? "");
  for (const other of sections) other.hidden = other !== section;
  for (const tab of document.querySelectorAll("#sessions a"))
    tab.ariaCurrent = tab.hash === `#${id}` ? "true" : null;
  shown?.replay.pause();
  const session = byId(`${id}-index`) && (await Session.load(id));
  if (id !== wantedId) return;
  byId("stage").hidden = byId("details").hidden = !session;
  shown = session && { session, replay: new Replay(session), plots: new Plots(session) };
  if (shown) {
    showSequence(session);
    showMessages(session);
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
  shown?.plots.draw();
}

byId("verdicts").onclick = ({ target }) => {
  const { no, time } = target.closest("[data-no]")?.dataset ?? {};
  if (!no || !shown) return;
  const row = lastUpTo(shown.session.no, Number(no));
  shown.replay.pause();
  if (shown.session.no[row] === Number(no)) shown.session.select(row);
  else shown.session.seek(Number(time));
  byId("stage").scrollIntoView({ block: "nearest" });
};

const KEYS = new Map([
  [" ", (replay) => replay.playOrPause()],
  ["ArrowLeft", (replay) => replay.step(-1)],
  ["ArrowRight", (replay) => replay.step(1)],
  ["n", (replay) => replay.nextFinding(1)],
  ["N", (replay) => replay.nextFinding(-1)],
  ["/", () => byId("search").focus()],
]);

document.onkeydown = (event) => {
  const taken = event.key === " " ? "button, summary, select, input:not(#scrubber)" : "select, #search";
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
window.onhashchange = () => showSession().catch(reportTrouble);
window.onhashchange();
