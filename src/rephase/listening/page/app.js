// The course of one sitting: welcome, training, trials in a random order, saving. It is stored after every trial.
const $ = (id) => document.getElementById(id);
const STORAGE = `listening-${TEST.test}`;
const SWITCHING = TEST.protocol === "bs1116";
const FIXED = SWITCHING || TEST.protocol === "dmos" ? 1 : 0; // the original, A, stays first
let sitting = restore(), view = null;

function warn(text) {
  Object.assign($("problem"), { textContent: text, hidden: !text });
}

function restore() {
  try {
    return JSON.parse(localStorage.getItem(STORAGE));
  } catch {
    return null;
  }
}

function remember() {
  try {
    localStorage.setItem(STORAGE, JSON.stringify(sitting));
  } catch {
    warn("This browser cannot store your progress. Do not reload the page before you have saved your answers.");
  }
}

function shuffled(values) {
  const keys = crypto.getRandomValues(new Uint32Array(values.length));
  return values.map((value, index) => [keys[index], value]).sort((a, b) => a[0] - b[0]).map(([, value]) => value);
}

function show(name) {
  for (const id of ["welcome", "trial", "end"]) $(id).hidden = id !== name;
  document.querySelector("footer").hidden = name !== "trial";
}

async function render() {
  view = null;
  Player.stop();
  if (!sitting) {
    show("welcome");
    return $("listener").focus();
  }
  if (sitting.done === sitting.order.length) {
    show("end");
    return $("save").focus();
  }
  const { id, swapped } = sitting.order[sitting.done];
  const rated = sitting.done - TEST.training.length;
  $("position").textContent = rated < 0
    ? `Training ${sitting.done + 1} of ${TEST.training.length}: this answer is not counted`
    : `Trial ${rated + 1} of ${TEST.trials.length}`;
  Object.assign($("progress"), { max: sitting.order.length, value: sitting.done });
  for (const part of ["sounds", "answer"]) $(part).replaceChildren();
  $("next").disabled = true;
  $("missing").textContent = "Loading…";
  show("trial");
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
  const buttons = order.map((_, index) => {
    const name = count === 1 ? "Play" : `Play ${"ABC"[index]}${index < FIXED ? " (original)" : ""}`;
    return element("button", { type: "button", id: `play-${"ABC"[index]}`, onclick: () => play(index) }, name);
  });
  view = { id, order, isSwapped, buttons, heard: new Set(), form: makeForm(refresh) };
  $("sounds").replaceChildren(...buttons);
  $("answer").replaceChildren(view.form.node);
  $("keys").textContent = `Keys. ${[..."ABC".slice(0, count)].join(", ")}: play. S: stop. ${view.form.keys}. Enter: next.`;
  $("question").focus();
  refresh();
}

function mark(playing) {
  view?.buttons.forEach((button, index) => (button.ariaPressed = String(index === playing)));
}

function play(index) {
  Player.play(view.order[index], SWITCHING, mark);
  mark(index);
  view.heard.add(index);
  view.form.follow(index);
  refresh();
}

function stop() {
  Player.stop();
  mark();
}

function refresh() {
  const unheard = view.heard.size < view.order.length, unanswered = view.form.read() === undefined;
  $("next").disabled = unheard || unanswered;
  $("missing").textContent = unheard ? "Listen to every sound first." : unanswered ? "Choose an answer." : "";
}

function next() {
  if (!view || $("next").disabled) return;
  let answer = view.form.read();
  // Stored in the order of the trial's own sounds, which is what the key describes.
  if (view.isSwapped) answer = SWITCHING ? answer.reverse() : answer === "neither" ? answer : 1 - answer;
  if (sitting.done >= TEST.training.length) sitting.answers[view.id] = answer;
  sitting.done += 1;
  sitting.saved = false;
  remember();
  render();
}

function save() {
  const { listener, started, answers } = sitting;
  const content = { format_version: TEST.format_version, test: TEST.test, listener, started, saved: new Date().toISOString(), answers };
  const href = URL.createObjectURL(new Blob([JSON.stringify(content, null, 1)], { type: "application/json" }));
  element("a", { href, download: `answers-${listener.replace(/[^\p{L}\p{N}-]+/gu, "_")}.json` }).click();
  sitting.saved = true;
  remember();
}

$("welcome").onsubmit = (event) => {
  event.preventDefault();
  const order = [...TEST.training, ...shuffled(TEST.trials)].map((id) => ({ id, swapped: shuffled([true, false])[0] }));
  sitting = { listener: $("listener").value.trim(), started: new Date().toISOString(), order, done: 0, answers: {} };
  remember();
  render();
};

$("restart").onclick = () => {
  if (!sitting.saved && !confirm("These answers have not been saved. Discard them?")) return;
  sitting = null;
  $("listener").value = "";
  remember();
  render();
};

document.onkeydown = (event) => {
  if (!view || event.ctrlKey || event.metaKey || event.altKey) return;
  const sound = event.key.length === 1 ? "abc".indexOf(event.key.toLowerCase()) : -1;
  if (sound >= 0 && sound < view.order.length) play(sound);
  else if (event.key.toLowerCase() === "s") stop();
  else if (event.key === "Enter" && event.target !== $("save-early")) next();
  else if (!view.form.press(event.key)) return;
  event.preventDefault();
};

$("stop").onclick = stop;
$("next").onclick = next;
$("save").onclick = $("save-early").onclick = save;
$("question").textContent = TEST.question;
$("instructions").append(...TEST.instructions.map((line) => element("p", {}, line)));
$("length").textContent = `There are ${TEST.training.length} training trials and ${TEST.trials.length} that count. You can close the page and come back.`;
setInterval(() => ($("playhead").value = Player.position()), 50);
render();
