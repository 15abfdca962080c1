// Sends each form once, and only with a login that holds. If the login has run out, the person logs in
// again over the page, so that what they typed and the file that they chose stay where they are.
"use strict";
{
  const PATIENCE_MS = 8000;
  const BUSY_MS = 10000; // after this a form can be sent again, in case the person stopped the browser
  const UNREACHABLE = "sqc does not answer, so nothing was sent or stored. Your entries are still here. Try again.";
  const UNSENT = "Your login has run out, so nothing was sent or stored. Send the form again to log in.";

  const dialog = document.importNode(document.getElementById("log-in-again").content, true).querySelector("dialog");
  const loginForm = dialog.querySelector("form");
  let cleared = null; // the form that may pass
  let waiting = null; // the form and the button that wait for the login

  const ask = (address, options) =>
    fetch(address, { redirect: "manual", cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  const asPage = async (answer) => new DOMParser().parseFromString(await answer.text(), "text/html");

  function tell(form, words) {
    form.querySelector(".unsent")?.remove();
    if (!words) return;
    form.append(Object.assign(document.createElement("p"), { className: "notice bad unsent", role: "alert", textContent: words }));
  }

  // The token that forms must carry, or null unless this page's user is logged in.
  async function currentToken() {
    const answer = await ask("/session");
    if (answer.type === "opaqueredirect") return null;
    if (!answer.ok) throw new Error(answer.statusText);
    const session = await answer.json();
    return session.name === loginForm.elements.name.value ? session.csrf : null;
  }

  async function send(form, button) {
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    tell(form, null);
    const token = await currentToken().catch(() => tell(form, UNREACHABLE));
    if (token) {
      for (const field of document.querySelectorAll("input[name=csrf]")) field.value = token;
      await new Promise((resolve) => setTimeout(resolve)); // a form ignores a request during its own submit event
      cleared = form;
      form.requestSubmit(button);
      cleared = null;
      setTimeout(() => (form.ariaBusy = null), BUSY_MS);
      return;
    }
    form.ariaBusy = null;
    if (token === null) {
      waiting = [form, button];
      tell(form, UNSENT);
      tell(loginForm, null);
      document.body.append(dialog);
      dialog.showModal();
    }
  }

  async function logIn() {
    const body = new URLSearchParams(new FormData(loginForm));
    body.set("csrf", (await asPage(await ask("/login"))).querySelector("input[name=csrf]").value);
    const answer = await ask("/login", { method: "POST", body });
    if (answer.type !== "opaqueredirect") return tell(loginForm, (await asPage(answer)).querySelector("[role=alert]").textContent);
    loginForm.reset();
    dialog.close();
    send(...waiting);
  }

  addEventListener("submit", async (event) => {
    const form = event.target;
    if (form === cleared || !form.closest("main, dialog") || form.getAttribute("method") !== "post") return;
    event.preventDefault();
    if (form !== loginForm) return send(form, event.submitter);
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    await logIn().catch(() => tell(form, UNREACHABLE));
    form.ariaBusy = null;
  });
  dialog.querySelector("[type=button]").addEventListener("click", () => dialog.close());
  dialog.addEventListener("close", () => dialog.remove());
  addEventListener("pageshow", () => [...document.forms].forEach((form) => (form.ariaBusy = null)));
}
