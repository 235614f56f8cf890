// Conveniences only: every page works without them.
"use strict";

for (const keys of document.querySelectorAll(".keys")) keys.hidden = false;

for (const button of document.querySelectorAll(".copyable button")) {
  const text = button.previousElementSibling;
  button.hidden = false;
  button.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(text.textContent);
      button.textContent = "Copied";
    } catch {
      // Over plain HTTP from another machine there is no clipboard.
      getSelection().selectAllChildren(text);
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 2000);
  });
}

// An address that is shared should hold only the filters that are set.
for (const form of document.querySelectorAll("form.filters:not([method])")) {
  form.addEventListener("formdata", ({ formData }) => {
    for (const [name, value] of [...formData]) if (value === "") formData.delete(name);
  });
}

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (target.matches("textarea.code") && key === "Enter" && (event.ctrlKey || event.metaKey)) target.form.requestSubmit();
  if (target.matches("input") && key === "Escape") target.blur();
  if (target.matches("input, textarea, select") || event.ctrlKey || event.metaKey || event.altKey) return;

  const rows = [...document.querySelectorAll("a.row")];
  const at = rows.indexOf(target);
  const next = { "/": document.getElementById("reference"), j: rows[at + 1], k: rows[Math.max(at - 1, 0)] }[key];
  if (next) {
    event.preventDefault();
    next.focus();
  }
});
