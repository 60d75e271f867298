// Keeps a page current: fetches it again and patches what changed, so that focus, scrolling and typing stay.
"use strict";

const ANSWER_WITHIN_MS = 15000;
const USERS_OWN = new Set(["open", "aria-busy", "style"]);
let timer;
let latestRequest = 0;
let shownAddress = location.pathname + location.search;
// The server takes a form once for each page id. The id is kept in the browser's history, so that Back
// and a second press send the same one.
const pageId = history.state?.pageId ?? document.body.dataset.pageId;

function patchAttributes(old, fresh) {
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name) && !USERS_OWN.has(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
}

function patchChildren(old, fresh) {
  const wanted = [...fresh.childNodes];
  const wantedIds = new Set(wanted.map((node) => node.id));
  const byId = new Map();
  for (const child of [...old.children]) {
    if (child.id && wantedIds.has(child.id)) byId.set(child.id, child);
    else if (child.id) child.remove();
  }
  let here = old.firstChild;
  const dropHere = () => {
    here = here.nextSibling;
    (here ? here.previousSibling : old.lastChild).remove();
  };
  for (const node of wanted) {
    const match = node.id ? byId.get(node.id) : here && !here.id && here.nodeName === node.nodeName && here;
    // Moving an element takes the focus from it, so clear the way to it instead.
    while (match && here !== match && !here.id) dropHere();
    if (match && match === here) here = here.nextSibling;
    else old.insertBefore(match || node, here);
    if (match) patch(match, node);
  }
  while (here) dropHere();
}

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
  } else if (old.matches(".report-chart")) {
    if (old.dataset.version !== fresh.dataset.version) Object.assign(old.dataset, fresh.dataset);
  } else if (!old.matches("[data-keep]")) {
    patchAttributes(old, fresh);
    patchChildren(old, fresh);
  }
}

// The server writes UTC. This gives the same moment as the browser's clock shows it: "2026-03-01 08:00:00.000".
function local(time) {
  const moment = new Date(time);
  return new Date(moment - moment.getTimezoneOffset() * 60000).toISOString().replace("T", " ").slice(0, 23);
}

function localiseChart(holder) {
  const figure = JSON.parse(holder.dataset.figure);
  if (figure.layout.xaxis.type !== "date") return;
  const shift = (stamp) => local(`${stamp.replace(" ", "T")}Z`);
  for (const trace of figure.data) trace.x = trace.x.map(shift);
  for (const shape of figure.layout.shapes) {
    if (shape.xref === "x") Object.assign(shape, { x0: shift(shape.x0), x1: shift(shape.x1) });
  }
  holder.dataset.figure = JSON.stringify(figure);
}

// Gives a page, as the server sent it, what only this browser knows.
function adapt(page) {
  const parts = { day: [0, 10], minute: [0, 16], clock: [11, 19] };
  for (const time of page.querySelectorAll("time[datetime]")) {
    if (time.dataset.show) time.textContent = local(time.dateTime).slice(...parts[time.dataset.show]);
    else time.title = local(time.dateTime).slice(...parts.minute);
  }
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  for (const name of page.querySelectorAll("[data-zone]")) name.textContent = `in your zone, ${zone}`;
  for (const input of page.querySelectorAll("[name=utc_offset]")) input.value = -new Date().getTimezoneOffset();
  for (const input of page.querySelectorAll("[name=page_id]")) input.value = pageId;
  for (const input of page.querySelectorAll("[data-utc]")) {
    input.setAttribute("value", local(`${input.dataset.utc}Z`).slice(...parts.minute).replace(" ", "T"));
  }
  page.querySelectorAll(".history[data-figure]").forEach(localiseChart);
}

// Shows why the page could not be fetched, or with no argument takes that away.
function showTrouble({ problem = "", consequence = "", needsLogin = false, isOutOfDate = false } = {}) {
  const notice = document.getElementById("outage");
  notice.hidden = !problem;
  notice.querySelector("strong").textContent = problem;
  notice.querySelector("span").textContent = consequence;
  notice.querySelector("a").hidden = !needsLogin;
  document.body.classList.toggle("cut-off", isOutOfDate);
}

// Plotly is large, so a page loads it only once it has a chart.
async function loadScriptsOf(page) {
  const loaded = new Set([...document.scripts].map((script) => script.getAttribute("src").split("?")[0]));
  for (const src of [...page.scripts].map((script) => script.getAttribute("src"))) {
    if (loaded.has(src.split("?")[0])) continue;
    const script = Object.assign(document.createElement("script"), { src });
    await new Promise((onload, onerror) => document.head.append(Object.assign(script, { onload, onerror })));
  }
}

// Fetches a page and patches it in. Returns what went wrong, as { problem, needsLogin }, with an empty problem if
// nothing did. Returns null if a later request has overtaken this one.
async function load(address, options) {
  const request = ++latestRequest;
  try {
    // Built from its parts, as fetch refuses an address that holds a login.
    const response = await fetch(location.origin + address, { ...options, headers: { "X-Requested-With": "fetch" } });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (request !== latestRequest) return null;
    if (response.status === 401) return { problem: "You are no longer logged in.", needsLogin: true };
    if (!page.getElementById("page")) return { problem: `The server answered with the error ${response.status}.` };
    if (page.getElementById("problem")) return { problem: page.getElementById("problem").textContent };
    await loadScriptsOf(page);
    adapt(page);
    patch(document.getElementById("page"), page.getElementById("page"));
    document.title = page.title;
    window.drawReportCharts?.();
    return { problem: "" };
  } catch {
    return request === latestRequest ? { problem: "The server cannot be reached." } : null;
  }
}

async function refresh() {
  clearTimeout(timer);
  const began = performance.now();
  const result = await load(location.pathname + location.search, { signal: AbortSignal.timeout(ANSWER_WITHIN_MS) });
  if (!result) return;
  const consequence = `What you see may be out of date.${result.needsLogin ? "" : " Trying again."}`;
  showTrouble({ ...result, consequence, isOutOfDate: Boolean(result.problem) });
  // A page that is costly to make is asked for less often.
  schedule(4 * (performance.now() - began));
}

function schedule(leastMs = 0) {
  const seconds = Number(document.getElementById("page").dataset.refresh);
  if (seconds && !document.hidden) timer = setTimeout(refresh, Math.max(seconds * 1000, leastMs));
}

document.addEventListener("visibilitychange", () => {
  if (!document.hidden && document.getElementById("page").dataset.refresh) refresh();
});

document.addEventListener("input", ({ target }) => {
  if (!target.form?.matches(".filters")) return;
  const query = new URLSearchParams(location.search);
  for (const [name, value] of [...new FormData(target.form), ["page", ""], ["command", ""]]) {
    if (value) query.set(name, value);
    else query.delete(name);
  }
  history.replaceState(history.state, "", `${location.pathname}?${query}`);
  clearTimeout(timer);
  timer = setTimeout(refresh, 200);
});

// Once someone is filling in a form, it is about the alerts or the entry that they had seen by then.
document.addEventListener("input", ({ target }) => {
  for (const seen of target.form?.querySelectorAll("[data-seen]") ?? []) seen.setAttribute("data-keep", "");
});

document.addEventListener("click", ({ target }) => target.matches("[data-print]") && print());

// Sends a form without leaving the page, which keeps the chosen files for the next try.
async function answerInPlace(form, button) {
  const result = await load(form.getAttribute("action"), { method: "POST", body: new FormData(form, button) });
  form.ariaBusy = null;
  if (!result) return;
  showTrouble({ ...result, consequence: "Nothing was worked out. Your entries and files are still in the form." });
  if (result.problem) return;
  const { address } = document.querySelector("[data-address]").dataset;
  if (address !== location.pathname + location.search) history.pushState(null, "", address);
  shownAddress = address;
  (form.querySelector("[aria-invalid]") ?? document.querySelector("[data-answer]")).focus();
}

// Going back between a planner's answers changes only the address, so the page must follow it.
addEventListener("popstate", () => {
  if (document.querySelector("[data-address]") && shownAddress !== location.pathname + location.search) location.reload();
});

document.addEventListener("submit", (event) => {
  const form = event.target;
  const staysInPlace = form.matches("[data-in-place]");
  if (event.submitter?.name === "download" || (form.method !== "post" && !staysInPlace)) return;
  if (form.ariaBusy) return event.preventDefault();
  form.ariaBusy = "true";
  if (staysInPlace) {
    event.preventDefault();
    answerInPlace(form, event.submitter);
  } else {
    history.replaceState({ pageId }, "");
  }
});

// Leaving the page cuts off a refresh that is under way, and that is no outage.
addEventListener("beforeunload", () => {
  latestRequest++;
  clearTimeout(timer);
  schedule();
});

addEventListener("pageshow", () => {
  for (const form of document.forms) form.ariaBusy = null;
});

document.documentElement.classList.add("scripted");
adapt(document);
schedule();
