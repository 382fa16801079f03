// Unfold leaves some controls unnamed, or open only to a mouse. This gives them names and keys.
document.addEventListener("DOMContentLoaded", () => {
  const each = (selector, change) => document.querySelectorAll(selector).forEach(change);
  const name = (selector, text) => each(selector, (control) => control.setAttribute("aria-label", text));

  each(".material-symbols-outlined:not([x-on\\:click])", (icon) => icon.setAttribute("aria-hidden", "true"));
  each("[x-on\\:click]:not(button, a[href], input, #changelist-filter-close, #modal-overlay)", (control) => {
    if (control.querySelector("a[href], button, input") || !control.textContent.trim()) return;
    control.tabIndex = 0;
    control.setAttribute("role", "button");
    control.addEventListener("keydown", (event) => {
      if (event.target === control && (event.key === "Enter" || event.key === " ")) {
        event.preventDefault();
        control.click();
      }
    });
  });

  name("#nav-sidebar-inner > div:first-child a", "Flexledger home");
  name("#searchbar, #searchbar-submit", "Search");
  name("select[name=action]", "Action on the selected rows");
  name("#action-toggle", "Select every row on this page");
  name("a.sortremove", "Stop sorting by this column");
  name("a.toggle", "Reverse the order");
  each("#content", (page) => {
    page.tabIndex = -1;
    page.setAttribute("role", "main");
  });

  // The filters open over the page, and the account menu opens above its button: focus must follow.
  const follow = (opener, first) =>
    each(opener, (control) =>
      control.addEventListener("click", () => setTimeout(() => document.querySelector(first)?.focus(), 100)),
    );
  follow("[x-on\\:click='filterOpen = true']", "#changelist-filter :is(a[href], input, select)");
  follow("[x-on\\:click='openUserLinks = !openUserLinks']", "[x-show=openUserLinks] :is(a[href], button, [role=button])");

  document.querySelector(".fl-form [aria-invalid=true]")?.focus();
});
