// Every page works without this script, in UTC. It adds the viewer's time zone, a sign that a
// page is loading, and updates to a slice's page.
"use strict";

const progress = document.getElementById("progress");

function sendTimeZone() {
  const cookie = "slicebroker-zone=" + encodeURIComponent(Intl.DateTimeFormat().resolvedOptions().timeZone);
  const isSet = () => document.cookie.split("; ").includes(cookie);
  if (isSet()) return;
  document.cookie = cookie + "; path=/; max-age=31536000; samesite=lax";
  if (isSet() && document.body.dataset.method === "GET") location.reload();
}

function showLoading() {
  document.addEventListener("submit", (event) => {
    if (document.body.classList.contains("busy")) return event.preventDefault();
    document.body.classList.add("busy");
    progress.textContent = event.submitter?.dataset.busy || event.target.dataset.busy || "Loading…";
  });
  const clear = () => {
    document.body.classList.remove("busy");
    progress.textContent = "";
  };
  addEventListener("pageshow", clear);
  addEventListener("keydown", (event) => event.key === "Escape" && clear()); // it stops the loading
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[href^='/']:not([download])");
    if (link && !event.ctrlKey && !event.metaKey && !event.shiftKey) progress.textContent = "Loading…";
  });
}

// Replaces the element #live with its latest form, every `data-live` seconds.
async function keepUpToDate() {
  const stale = "This page cannot be updated just now. It keeps trying; reload it to see why.";
  for (let live; (live = document.getElementById("live"))?.dataset.live; ) {
    await new Promise((wake) => setTimeout(wake, 1000 * live.dataset.live));
    if (document.hidden || document.body.classList.contains("busy")) continue;
    const text = await fetch(location.href).then((reply) => reply.text()).catch(() => "");
    const page = new DOMParser().parseFromString(text, "text/html");
    const latest = page.getElementById("live");
    if (progress.textContent === stale) progress.textContent = "";
    if (!latest) progress.textContent = stale;
    else if (latest.dataset.phase !== live.dataset.phase && !document.activeElement.matches("input")) {
      document.querySelector("main").replaceWith(page.querySelector("main")); // its forms differ too
    } else if (latest.innerHTML !== live.innerHTML && !live.contains(document.activeElement)) {
      latest.dataset.phase = live.dataset.phase;
      live.replaceWith(latest);
    }
  }
}

for (const button of document.querySelectorAll("[data-back]")) {
  button.hidden = history.length < 2;
  button.addEventListener("click", () => history.back());
}
sendTimeZone();
showLoading();
keepUpToDate();
