// A page that says that a machine may run keeps asking whether that is still so.
"use strict";
{
  const EVERY_MS = 5000;
  const PATIENCE_MS = 8000;
  const DOUBT = "Contact is lost, so it is not known whether this machine may run.";
  const ENDED = "This machine may not run: a stop holds it. Reload the page to see more.";

  // A reload would lose what a person is typing, or send a form again.
  let typed = false;
  addEventListener("input", () => (typed = true));
  const mayReload = () => !typed && !document.querySelector("[role=alert].bad:not(.doubt)");

  async function ask(address) {
    const answer = await fetch(address, { redirect: "error", signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!answer.ok) throw new Error(answer.statusText);
    return answer.json();
  }

  function watch(claim) {
    const instead = Object.assign(document.createElement("span"), { className: "notice bad doubt", role: "alert" });
    async function look() {
      const mayRun = await ask(claim.dataset.mayRun).catch(() => null);
      if (mayRun === false && mayReload()) location.reload();
      claim.hidden = !mayRun;
      if (mayRun) instead.remove();
      else {
        const words = mayRun === null ? DOUBT : ENDED;
        if (instead.textContent !== words) instead.textContent = words;
        if (!instead.isConnected) claim.after(instead);
      }
      setTimeout(look, EVERY_MS);
    }
    setTimeout(look, EVERY_MS);
    addEventListener("pageshow", (event) => event.persisted && mayReload() && location.reload());
  }

  document.querySelectorAll("[data-may-run]").forEach(watch);
}
