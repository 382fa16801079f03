// Gives each box that names a zone, unit, award or provider a list of suggestions. The box works without it.
"use strict";

document.addEventListener("DOMContentLoaded", () => {
  const PAUSE_MS = 150;
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

  document.querySelectorAll("input[data-suggestions]:not([disabled])").forEach((box, number) => {
    const list = make("ul", { id: `suggestions-${number}`, role: "listbox", ariaLabel: "Suggestions", hidden: true });
    const note = make("p", { className: "fl-help", role: "status" });
    const holder = make("div", { className: "fl-picker" });
    holder.append(list, note);
    (box.closest("label") ?? box).after(holder);
    Object.assign(box, { role: "combobox", ariaAutoComplete: "list", ariaExpanded: "false", autocomplete: "off" });
    box.setAttribute("aria-controls", list.id);
    let found = [], active = -1, asked = 0, timer;

    function open(isOpen) {
      list.hidden = !isOpen;
      box.ariaExpanded = String(isOpen);
      mark(-1);
    }

    function mark(index) {
      active = index;
      [...list.children].forEach((option, at) => (option.ariaSelected = String(at === index)));
      if (index < 0) return box.removeAttribute("aria-activedescendant");
      box.setAttribute("aria-activedescendant", list.children[index].id);
      list.children[index].scrollIntoView({ block: "nearest" });
    }

    function choose({ ref, text }) {
      asked += 1;
      clearTimeout(timer);
      box.value = ref;
      note.textContent = text;
      open(false);
    }

    function option(each, at) {
      const item = make("li", { id: `${list.id}-${at}`, role: "option", onclick: () => choose(each) });
      item.append(make("strong", { textContent: each.ref }), " ", each.text);
      return item;
    }

    async function suggest(isWanted) {
      const turn = ++asked, typed = box.value.trim();
      let answer;
      try {
        const url = `${box.dataset.suggestions}?${new URLSearchParams({ q: typed })}`;
        answer = await (await fetch(url, { redirect: "error" })).json();
      } catch {
        return; // The form still takes a ref or a whole name.
      }
      if (turn !== asked) return;
      found = answer.suggestions;
      list.replaceChildren(...found.map(option));
      if (answer.has_more) list.append(make("li", { role: "option", ariaDisabled: "true", textContent: "Type more to see others." }));
      note.textContent = found.find((each) => each.ref === typed)?.text ?? (found.length ? "" : "Nothing matches.");
      open(isWanted && found.length > 0 && document.activeElement === box);
    }

    box.addEventListener("input", () => {
      asked += 1;
      note.textContent = "";
      mark(-1);
      clearTimeout(timer);
      timer = setTimeout(suggest, PAUSE_MS, true);
    });
    box.addEventListener("click", () => suggest(true));
    box.addEventListener("blur", () => open(false));
    list.addEventListener("mousedown", (event) => event.preventDefault());
    box.addEventListener("keydown", (event) => {
      if (event.key === "ArrowDown" && list.hidden) suggest(true);
      else if (list.hidden) return;
      else if (event.key === "ArrowDown") mark((active + 1) % found.length);
      else if (event.key === "ArrowUp") mark((active < 1 ? found.length : active) - 1);
      else if (event.key === "Escape") open(false);
      // Enter must not send the form while a choice is still being made.
      else if (event.key === "Enter") active < 0 ? open(false) : choose(found[active]);
      else return;
      event.preventDefault();
      event.stopPropagation();
    });
    if (box.value) suggest(false);
  });
});
