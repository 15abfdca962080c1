// Replaces the board every two seconds. If this script stops, board.css greys the board by itself.
"use strict";

const EVERY_MS = 2000;
const PATIENCE_MS = 8000;
let pressed = false; // replacing a link between press and release would swallow the tap

function show(html) {
  const fresh = new DOMParser().parseFromString(html, "text/html").getElementById("live");
  if (!fresh) throw new Error("this is not the board");
  const focused = document.activeElement.closest("#live a");
  const alike = () => [...document.querySelectorAll("#live a")].filter((a) => a.href === focused?.href);
  const fromEnd = alike().indexOf(focused) - alike().length; // the headline may lead where a tile does
  document.getElementById("live").replaceWith(fresh);
  (alike().at(fromEnd) ?? alike()[0])?.focus({ preventScroll: true });
  delete document.body.dataset.lost;
  document.title = fresh.dataset.title;
}

function lose(what, title) {
  document.body.dataset.lost = what;
  document.title = `${title} · sqc`;
}

async function refresh() {
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), PATIENCE_MS);
  try {
    const source = document.getElementById("live").dataset.source;
    const answer = await fetch(source, { redirect: "manual", cache: "no-store", signal: giveUp.signal });
    if (answer.type === "opaqueredirect") lose("login", "Login has run out");
    else if (!answer.ok) throw new Error(answer.statusText);
    else {
      const html = await answer.text();
      if (!pressed) show(html);
    }
  } catch {
    lose("contact", "Contact lost");
  }
  pressed = false;
  clearTimeout(timer);
  setTimeout(refresh, EVERY_MS);
}

addEventListener("pointerdown", () => (pressed = true));
addEventListener("pointerup", () => setTimeout(() => (pressed = false)));
// A page that comes back from the browser's history shows what was true when it was left.
addEventListener("pageshow", (event) => event.persisted && location.reload());
setTimeout(refresh, EVERY_MS);
