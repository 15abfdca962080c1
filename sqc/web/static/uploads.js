// Sends an upload without leaving the page, so that the chosen file is still there after a preview or a mistake.
"use strict";
{
  const UNKNOWN = "sqc did not answer. Send the file again: nothing is stored twice.";

  const notice = (words, look) =>
    Object.assign(document.createElement("p"), { className: `notice ${look}`, role: "alert", textContent: words });

  async function send(form, button) {
    const outcome = form.querySelector(".outcome");
    const body = new FormData(form, button);
    outcome.replaceChildren(notice("Reading the file…", ""));
    form.inert = true;
    try {
      const answer = await fetch(form.action, { method: "POST", body });
      if (answer.redirected) return location.assign(answer.url);
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      const told = page.querySelector(".outcome")?.childNodes ?? [notice(page.querySelector("main [role=alert]").textContent, "bad")];
      outcome.replaceChildren(...told);
    } catch {
      outcome.replaceChildren(notice(UNKNOWN, "bad"));
    } finally {
      form.inert = false;
      form.ariaBusy = null;
    }
    outcome.focus();
  }

  // forms.js listens first, and lets a form pass once the login is known to hold.
  addEventListener("DOMContentLoaded", () =>
    addEventListener("submit", (event) => {
      if (event.defaultPrevented || !event.target.querySelector(".outcome")) return;
      event.preventDefault();
      send(event.target, event.submitter);
    }),
  );
  // A preview holds only for the file and the choices that it was made with.
  addEventListener("change", ({ target }) => {
    if (target.matches("input[type=file], select")) target.form?.querySelector(".outcome")?.replaceChildren();
  });
}
