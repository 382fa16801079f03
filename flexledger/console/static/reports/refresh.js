// Keeps the control room's board up to date. It changes the page in place, so focus and typing are left alone.
"use strict";

(() => {
  const EVERY_MS = 10000;
  const STALE_AFTER_MS = 30000;
  const board = document.getElementById("board");
  const warning = document.getElementById("stale");
  let updatedAt = Date.now();
  let isFetching = false;

  // A link is never reused for another address, so the one that has focus cannot come to mean something else.
  const keyOf = (node) => `${node.nodeName} ${node.id || (node.nodeName === "A" ? node.getAttribute("href") : "")}`;

  function copyAttributes(old, fresh) {
    for (const name of old.getAttributeNames()) {
      if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      const isBeingEdited = name === "value" && old === document.activeElement;
      if (!isBeingEdited && old.getAttribute(name) !== value) old.setAttribute(name, value);
    }
  }

  function copyChildren(old, fresh) {
    const spare = new Map();
    for (const node of old.childNodes) {
      if (!spare.has(keyOf(node))) spare.set(keyOf(node), []);
      spare.get(keyOf(node)).push(node);
    }
    const pairs = [...fresh.childNodes].map((node) => [spare.get(keyOf(node))?.shift(), node]);
    for (const node of [...spare.values()].flat()) node.remove();
    let next = old.firstChild;
    for (const [kept, node] of pairs) {
      if (kept && kept === next) next = next.nextSibling;
      else old.insertBefore(kept ?? node, next);
      if (kept?.nodeType === Node.ELEMENT_NODE) {
        copyAttributes(kept, node);
        copyChildren(kept, node);
      } else if (kept && kept.nodeValue !== node.nodeValue) {
        kept.nodeValue = node.nodeValue;
      }
    }
  }

  function show(html) {
    const template = document.createElement("template");
    template.innerHTML = html;
    if (!template.content.getElementById("updated")) return;
    const focused = document.activeElement;
    const typed = [...board.querySelectorAll("input[id]")].filter((input) => input.value !== input.defaultValue);
    copyChildren(board, template.content);
    // A zone's form is made afresh when the zone moves from one list to the other.
    for (const input of typed) {
      const current = document.getElementById(input.id);
      if (current && current !== input) current.value = input.value;
    }
    if (document.activeElement !== focused) {
      (focused.isConnected ? focused : document.getElementById(focused.id))?.focus({ preventScroll: true });
    }
    updatedAt = Date.now();
  }

  function warnIfStale() {
    warning.hidden = Date.now() - updatedAt < STALE_AFTER_MS;
    board.classList.toggle("fl-stale", !warning.hidden);
  }

  async function refresh() {
    if (isFetching) return;
    isFetching = true;
    try {
      const options = { redirect: "manual", cache: "no-store", signal: AbortSignal.timeout(STALE_AFTER_MS) };
      const answer = await fetch(board.dataset.source, options);
      if (answer.ok) show(await answer.text());
    } catch {
      // The warning tells the user, if this goes on.
    } finally {
      isFetching = false;
      warnIfStale();
    }
  }

  setInterval(refresh, EVERY_MS);
  setInterval(warnIfStale, 1000);
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
})();
