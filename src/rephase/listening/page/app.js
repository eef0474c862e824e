// The course of a sitting: welcome, training, trials in a random order, saving. It is stored after every trial.
const $ = (id) => document.getElementById(id);
const ANSWERS_VERSION = 2;
const SWITCHING = TEST.protocol === "bs1116";
const FIXED = SWITCHING || TEST.protocol === "dmos" ? 1 : 0; // the original, A, stays first
const LETTERS = "ABC";
let sitting = null, view = null;

function warn(text) {
  Object.assign($("problem"), { textContent: text, hidden: !text });
}

function remember() {
  if (!Sittings.put(sitting)) warn("This browser cannot store your progress. Save your answers before you close or reload the page.");
}

// Another tab may have the same sitting open. If it got further, its answers stand.
function catchUp() {
  const stored = Sittings.get(sitting.id);
  if (!(stored?.done > sitting.done)) return false;
  enter(stored);
  warn("This sitting went on in another tab, and goes on from there.");
  return true;
}

function shuffled(values) {
  const keys = crypto.getRandomValues(new Uint32Array(values.length));
  return values.map((value, index) => [keys[index], value]).sort((a, b) => a[0] - b[0]).map(([, value]) => value);
}

const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const isFinished = ({ done, order }) => done === order.length;

function position({ done }) {
  const rated = done - TEST.training.length;
  return rated < 0 ? `Training ${done + 1} of ${TEST.training.length}` : `Trial ${rated + 1} of ${TEST.trials.length}`;
}

function listSittings() {
  const rows = Sittings.all().map((stored) => {
    const { id, listener, saved, answers } = stored;
    const started = new Date(stored.started).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    const state = isFinished(stored) ? `Finished${saved ? "" : ", not saved yet"}` : position(stored);
    const button = (action, className, onclick) => element("button", { type: "button", className, ariaLabel: `${action}: ${listener}`, onclick }, action);
    function erase() {
      const question = `Erase ${counted(Object.keys(answers).length, "answer")} of ${listener} from this browser for good?`;
      if (confirm(`${question} ${saved ? "Check first that the saved file has arrived." : "No file has been saved with all of them."}`)) Sittings.erase(id);
      listSittings();
    }
    return element(
      "li", {},
      element("p", {}, element("b", {}, listener), element("span", { className: "quiet" }, `${state}. Started ${started}.`)),
      button(isFinished(stored) ? "Open" : "Go on", "resume", () => enter(Sittings.get(id))),
      button("Erase", "erase", erase),
    );
  });
  $("sittings").replaceChildren(...rows);
  $("earlier").hidden = $("back").hidden = !rows.length;
}

// Shows where a sitting stands, or without one the welcome. Nobody enters a sitting without choosing it.
function enter(chosen) {
  sitting = chosen;
  warn("");
  render();
}

async function render() {
  view = null;
  Player.unload();
  const screen = !sitting ? "welcome" : isFinished(sitting) ? "end" : "trial";
  for (const id of ["welcome", "trial", "end"]) $(id).hidden = id !== screen;
  $("whose").hidden = !sitting;
  scrollTo(0, 0);
  if (!sitting) {
    listSittings();
    $("listener").value = "";
    return $("listener").focus({ preventScroll: true });
  }
  $("name").textContent = sitting.listener;
  $("leave").textContent = screen === "end" ? "New listener" : "Pause, or not you?";
  $("download").textContent = "";
  if (screen === "end") return $("save").focus();
  const { id, swapped } = sitting.order[sitting.done];
  $("position").textContent = position(sitting) + (sitting.done < TEST.training.length ? ", not counted" : "");
  Object.assign($("progress"), { max: sitting.order.length, value: sitting.done });
  for (const part of ["sounds", "answer"]) $(part).replaceChildren();
  $("next").disabled = true;
  $("missing").textContent = "Loading…";
  try {
    present(id, swapped, await Player.load(id));
  } catch (error) {
    warn(`${error.message} Check that the whole folder is there, then reload: your answers so far are kept.`);
  }
}

function present(id, swapped, count) {
  const order = [...Array(count).keys()];
  const isSwapped = swapped && count - FIXED === 2;
  if (isSwapped) order.push(...order.splice(FIXED).reverse());
  const buttons = order.map((_, index) => element(
    "button", { type: "button", id: `play-${LETTERS[index]}`, onclick: () => play(index) },
    count === 1 ? "Play" : `Play ${LETTERS[index]}`, index < FIXED ? element("small", {}, " (original)") : "",
  ));
  view = { id, order, isSwapped, buttons, form: makeForm(refresh), shownAt: performance.now() };
  $("sounds").replaceChildren(...buttons);
  $("answer").replaceChildren(view.form.node);
  $("keys").textContent = `Keys. ${[...LETTERS.slice(0, count)].join(", ")}: play. S: stop. ${view.form.keys}. Enter: next.`;
  $("question").focus({ preventScroll: true });
  Typing.reset();
  refresh();
}

function play(index) {
  Player.play(view.order[index], SWITCHING);
  view.form.follow(index);
  refresh();
}

// Returns what the listener has yet to hear, or "".
function unheard() {
  const names = [...LETTERS].filter((_, index) => index < view.order.length && Player.heard(view.order[index]) < 1);
  if (!names.length) return "";
  const sounds = view.order.length === 1 ? "the sound" : new Intl.ListFormat("en-GB").format(names);
  return SWITCHING ? `Listen to ${sounds} for longer.` : `Play ${sounds} to the end.`;
}

function refresh() {
  if (!view) return;
  view.buttons.forEach((button, index) => {
    button.ariaPressed = String(view.order[index] === Player.playing());
    button.style.setProperty("--heard", `${100 * Player.heard(view.order[index])}%`);
  });
  $("playhead").value = Player.position();
  $("answer").disabled = !SWITCHING && Boolean(unheard());
  const obstacle = unheard() || view.form.problem(), hint = obstacle || view.form.remark();
  $("next").disabled = Boolean(obstacle);
  if ($("missing").textContent !== hint) $("missing").textContent = hint; // or a screen reader would repeat it
}

function next() {
  if (!view || $("next").disabled || catchUp()) return;
  let answer = view.form.read();
  // Stored in the order of the trial's own sounds, which is what the key describes.
  if (view.isSwapped) answer = SWITCHING ? answer.reverse() : answer === "neither" ? answer : 1 - answer;
  if (sitting.done >= TEST.training.length) {
    sitting.answers[view.id] = answer;
    sitting.seconds[view.id] = Math.round((performance.now() - view.shownAt) / 100) / 10;
  }
  sitting.done += 1;
  sitting.saved = false;
  warn("");
  remember();
  render();
}

function save() {
  catchUp();
  const { id, listener, started, answers, seconds } = sitting;
  const content = { format_version: ANSWERS_VERSION, test: TEST.test, listener, started, saved: new Date().toISOString(), answers, seconds };
  const href = URL.createObjectURL(new Blob([JSON.stringify(content, null, 1)], { type: "application/json" }));
  const download = `answers-${listener.replace(/[^\p{L}\p{N}-]+/gu, "_")}${id}.json`;
  element("a", { href, download }).click();
  $("download").textContent = `Look for ${download} in your downloads. If it is not there, save again: this browser keeps your answers.`;
  sitting.saved = true;
  remember();
}

$("begin").onsubmit = (event) => {
  event.preventDefault();
  const listener = $("listener").value.trim();
  const isTaken = Sittings.all().some((stored) => stored.listener.toLowerCase() === listener.toLowerCase());
  if (isTaken && !confirm(`${listener} has a sitting here already, and only one for each id is counted. Start another all the same?`)) return;
  const order = [...TEST.training, ...shuffled(TEST.trials)].map((id) => ({ id, swapped: shuffled([true, false])[0] }));
  // It ends the storage key and the name of the file, so it brings its own hyphen.
  const id = `-${crypto.getRandomValues(new Uint32Array(1))[0].toString(16).padStart(8, "0")}`;
  enter({ id, listener, started: new Date().toISOString(), order, done: 0, answers: {}, seconds: {} });
  remember();
};

document.onkeydown = (event) => {
  if (event.key === "Enter" && event.repeat) return event.preventDefault(); // a held key must not act on the next screen
  if (!view || event.ctrlKey || event.metaKey || event.altKey) return;
  const sound = event.key.length === 1 ? LETTERS.indexOf(event.key.toUpperCase()) : -1;
  const typed = Typing.add(event.key);
  if (sound >= 0 && sound < view.order.length) play(sound);
  else if (event.key.toUpperCase() === "S") Player.stop();
  else if (event.key === "Enter" && !event.target.closest("button")) next();
  else if (typed !== undefined) view.form.type(typed);
  else if (!view.form.press(event.key)) return;
  event.preventDefault();
  refresh();
};

document.onpointerdown = Typing.reset;
onstorage = () => (sitting ? catchUp() : listSittings());
$("stop").onclick = Player.stop;
$("next").onclick = next;
$("leave").onclick = () => enter(null);
$("save").onclick = $("save-early").onclick = save;
$("question").textContent = TEST.question;
const rule = SWITCHING ? "Listen to each sound for at least as long as it lasts." : "Play every sound to its end.";
const training = TEST.training.length ? `, after ${counted(TEST.training.length, "training trial")}` : "";
const length = `The test has ${counted(TEST.trials.length, "trial")}${training}. You can close the page and come back.`;
$("instructions").append(...[...TEST.instructions, `${rule} A bar in its button shows how much you have heard.`, length].map((line) => element("p", {}, line)));
setInterval(refresh, 50);
render();
