// Keeps a page's live parts up to date, and says so plainly when it cannot.
"use strict";

const EVERY_MS = 5000;
const GIVE_UP_MS = 20000;
let lastAnswer = new Date();

async function refresh() {
  const lost = document.getElementById("lost");
  try {
    const answer = await fetch(location.href, {
      headers: { "Closebell-Refresh": "1" },
      signal: AbortSignal.timeout(GIVE_UP_MS),
    });
    if (answer.redirected || answer.status === 403) return location.reload();
    if (!answer.ok) throw new Error(answer.statusText);
    show(new DOMParser().parseFromString(await answer.text(), "text/html"));
    lastAnswer = new Date();
    lost.hidden = true;
  } catch {
    lost.querySelector("time").textContent = lastAnswer.toLocaleTimeString();
    lost.hidden = false;
  }
  document.body.classList.toggle("stale", !lost.hidden);
  setTimeout(refresh, EVERY_MS);
}

function show(fresh) {
  document.title = fresh.title;
  for (const part of document.querySelectorAll("[data-live]")) {
    const replacement = fresh.getElementById(part.id);
    if (!replacement || replacement.isEqualNode(part)) continue;
    const controls = (within) => [...within.querySelectorAll("a, button")];
    const focused = controls(part).includes(document.activeElement) && document.activeElement;
    part.replaceWith(replacement);
    // Only a link keeps the focus: a button in the same place may now be another alert's.
    if (focused && focused.href) {
      controls(replacement).find((each) => each.href === focused.href)?.focus({ preventScroll: true });
    }
  }
}

if ("refreshes" in document.body.dataset) setTimeout(refresh, EVERY_MS);

// Going back, not loading afresh, keeps what was typed into the form.
document.querySelector("[data-back]")?.addEventListener("click", (event) => {
  if (!document.referrer.startsWith(`${location.origin}/`) || history.length < 2) return;
  event.preventDefault();
  history.back();
});
