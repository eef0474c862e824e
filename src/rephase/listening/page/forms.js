// Each protocol's way of answering. `read` gives the answer in the order shown, or undefined if there is none yet.
function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function optionsForm(options, onChange) {
  const inputs = options.map(() => element("input", { type: "radio", name: "answer", onchange: onChange }));
  const labels = options.map(({ label }, index) => element("label", { className: "option" }, inputs[index], label));
  return {
    node: element("div", { role: "radiogroup", ariaLabel: TEST.question }, ...labels),
    keys: `${options.map(({ key }) => key).sort().join(", ")}: answer`,
    read: () => options[inputs.findIndex((input) => input.checked)]?.value,
    press(key) {
      const input = inputs[options.findIndex((option) => option.key === key)];
      input?.click();
      return Boolean(input);
    },
    follow() {},
  };
}

function slidersForm() {
  const anchors = TEST.scale.map((label, index) => element("span", {}, `${label}  ${5 - index}`));
  const node = element("div", { className: "sliders" }, element("div", { className: "anchors" }, ...anchors));
  const outputs = [], sliders = [];
  let active;
  function changed(slider) {
    // One of the two is the original, so at most one may be below 5.
    for (const other of sliders) if (other !== slider && slider.valueAsNumber < 5) other.value = 5;
    sliders.forEach((each, index) => (outputs[index].value = each.valueAsNumber.toFixed(1)));
  }
  ["B", "C"].forEach((name, index) => {
    const slider = element("input", { type: "range", id: `grade-${name}`, min: 1, max: 5, step: 0.1, value: 5 });
    slider.oninput = () => changed(slider);
    sliders.push(slider);
    outputs.push(element("output", { value: "5.0" }));
    const column = [element("label", { htmlFor: slider.id }, name), slider, outputs[index]];
    for (const part of column) part.style.gridColumn = index + 2;
    node.append(...column);
  });
  return {
    node,
    keys: "1 to 5, ↑ and ↓: grade the last of B and C that you played",
    read: () => sliders.map((slider) => slider.valueAsNumber),
    press(key) {
      const slider = sliders.find((each) => each === document.activeElement) ?? active;
      const step = { ArrowUp: 0.1, ArrowDown: -0.1 }[key];
      if (!slider || !(step || /^[1-5]$/.test(key))) return false;
      slider.value = step ? slider.valueAsNumber + step : key;
      changed(slider);
      return true;
    },
    follow(sound) {
      if (sound > 0) (active = sliders[sound - 1]).focus();
    },
  };
}

function makeForm(onChange) {
  if (TEST.protocol === "bs1116") return slidersForm();
  const options = TEST.protocol === "preference"
    ? [{ key: "1", label: "I prefer A", value: 0 }, { key: "2", label: "I prefer B", value: 1 }, { key: "3", label: "No preference", value: "neither" }]
    : TEST.scale.map((label, index) => ({ key: `${5 - index}`, label: `${5 - index}  ${label}`, value: 5 - index }));
  return optionsForm(options, onChange);
}
