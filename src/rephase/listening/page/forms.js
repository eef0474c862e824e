// Each protocol's way of answering. `read` gives the answer in the order shown, once `problem` has nothing to say.
function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Joins keys into a number, so that 4, a point or comma, and 2 are 4.2.
const Typing = (() => {
  const PAUSE = 1000; // ms after a decimal, past which a digit starts a new number
  let text = "", lastAt = 0;
  const reset = () => void (text = "");

  // Returns the number so far, or undefined if the key does not give one.
  function add(key) {
    if (key === "Shift") return; // which digits need on a French keyboard
    if (!/^[\d.,]$/.test(key)) return reset();
    if (/\.\d+$/.test(text) && performance.now() - lastAt > PAUSE) reset();
    text += key.replace(",", ".");
    lastAt = performance.now();
    const [, whole, tenths = 0] = text.match(/(?<!\.)(\d)(?:\.(\d)\d*)?$/) ?? [];
    return whole && Number(`${whole}.${tenths}`);
  }
  return { add, reset };
})();

function optionsForm(options, onChange) {
  const inputs = options.map(() => element("input", { type: "radio", name: "answer", onchange: onChange }));
  const labels = options.map(({ label }, index) => element("label", { className: "option" }, inputs[index], label));
  const keys = options.map(({ key }) => key).sort().join(", ");
  const read = () => options[inputs.findIndex((input) => input.checked)]?.value;
  let mistyped;
  return {
    node: element("div", { role: "radiogroup", ariaLabel: TEST.question }, ...labels),
    keys: `${keys}: answer`,
    read,
    problem: () => (read() !== undefined ? "" : mistyped === undefined ? "Choose an answer." : `${mistyped} is not one of ${keys}.`),
    remark: () => "",
    type(number) {
      if (inputs[0].matches(":disabled")) return Typing.reset();
      mistyped = number;
      inputs.forEach((input, index) => (input.checked = options[index].key === number));
      inputs.find((input) => input.checked)?.focus();
    },
    press: () => false,
    follow() {},
  };
}

function slidersForm(onChange) {
  const anchors = TEST.scale.map((label, index) => element("span", {}, `${label}  ${5 - index}`));
  const node = element("div", { className: "sliders" }, element("div", { className: "anchors" }, ...anchors));
  let active;
  function activate(slider) {
    active = slider;
    for (const other of sliders) other.labels[0].classList.toggle("active", other === slider);
  }
  function set(grade) {
    active.value = grade;
    active.focus();
    active.oninput();
  }
  const sliders = ["B", "C"].map((name, index) => {
    const slider = element("input", { type: "range", id: `grade-${name}`, min: 1, max: 5, step: 0.1, value: 5 });
    const output = element("output", { value: "5.0" });
    slider.onfocus = () => activate(slider);
    slider.oninput = () => {
      output.value = slider.valueAsNumber.toFixed(1);
      activate(slider);
      onChange();
    };
    const column = [element("label", { htmlFor: slider.id }, name), slider, output];
    for (const part of column) part.style.gridColumn = index + 2;
    node.append(...column);
    return slider;
  });
  const read = () => sliders.map((slider) => slider.valueAsNumber);
  return {
    node,
    keys: "A number such as 4.2, or ↑ and ↓: grade the last of B and C that you played",
    read,
    problem: () => (read().includes(5) ? "" : "One of B and C is the original: put it back at 5.0."),
    remark: () => (Math.min(...read()) < 5 ? "" : "Both are at 5.0, which says that you hear no difference."),
    type(number) {
      if (active && number >= 1 && number <= 5) set(number);
    },
    press(key) {
      const step = active && { ArrowUp: 0.1, ArrowDown: -0.1 }[key];
      if (step) set(active.valueAsNumber + step);
      return Boolean(step);
    },
    // The focus stays on a Play button, or a second Enter there would submit the trial.
    follow(sound) {
      if (sound === 0) return;
      activate(sliders[sound - 1]);
      if (sliders.includes(document.activeElement)) active.focus();
    },
  };
}

function makeForm(onChange) {
  if (TEST.protocol === "bs1116") return slidersForm(onChange);
  const options = TEST.protocol === "preference"
    ? [{ key: 1, label: "I prefer A", value: 0 }, { key: 2, label: "I prefer B", value: 1 }, { key: 3, label: "No preference", value: "neither" }]
    : TEST.scale.map((label, index) => ({ key: 5 - index, label: `${5 - index}  ${label}`, value: 5 - index }));
  return optionsForm(options, onChange);
}
