// The deposit form: saves as one types, and takes what has changed from the node's answer.
"use strict";

const form = document.getElementById("draft");
const byId = (id) => document.getElementById(id);
const QUIET_MS = 800;
// A press so soon after another window's changes came in was meant for what the page showed before.
const NOTICED_MS = 2000;
const LEAVING = ["preview", "publish", "discard"];

let queue = Promise.resolve();
let timer;
let isLeaving = false;
let revision = Number(form.dataset.revision);
// The names of the fields that were edited and not sent. Others are not sent, as another window may have changed them.
let edited = new Set();
let beingTyped = null;
let overtakenAt = -Infinity;

// One request at a time, so that an older one never overwrites a newer.
function inTurn(work) {
  const result = queue.then(work);
  queue = result.catch(() => {});
  return result;
}

async function post(address, fields) {
  const reply = await fetch(address, { method: "POST", body: new URLSearchParams(fields) }).catch(() => null);
  // The draft exists from its first save on, and a reload should then find it.
  const own = form.getAttribute("action");
  if (reply?.ok && location.pathname !== own) history.replaceState(null, "", own);
  if (reply) byId("lapsed").hidden = reply.status !== 401;
  return reply;
}

async function pageOf(reply) {
  return new DOMParser().parseFromString(await reply.text(), "text/html");
}

async function troubleIn(reply) {
  if (!reply) return "There is no connection.";
  if (reply.status === 401) return "You are signed out.";
  const said = (await pageOf(reply)).querySelector("#trouble, .problem pre");
  return said?.textContent ?? `The node answered ${reply.status}.`;
}

function saveSoon(milliseconds = QUIET_MS) {
  clearTimeout(timer);
  timer = setTimeout(save, milliseconds);
}

// Resolves to whether the draft is saved, and is as the person has seen it.
function save(action = "save") {
  clearTimeout(timer);
  return inTurn(async () => {
    if (isLeaving) return false;
    const sent = edited;
    edited = new Set();
    const reply = await post(form.getAttribute("action"), [...fieldsFor(sent, action), ["seen", revision], ["do", action]]);
    if (reply?.redirected) {
      isLeaving = true;
      location.assign(reply.url);
      return false;
    }
    const answer = reply?.ok && (await answerIn(reply).catch(() => null));
    if (!answer) {
      edited = new Set([...sent, ...edited]);
      say(`Not saved yet. ${await troubleIn(reply?.ok ? null : reply)} Trying again.`);
      saveSoon(4000);
      return false;
    }
    revision = answer.revision;
    if (answer.page && update(answer.page, action)) overtakenAt = performance.now();
    const isOvertaken = performance.now() - overtakenAt < NOTICED_MS;
    showMistakes(answer.mistakes);
    paint();
    say(isOvertaken ? "The draft was changed in another window. Check it." : edited.size ? "" : "Draft saved");
    return !isOvertaken;
  });
}

// A list of rows is sent whole. A new draft is sent whole too, for the author that the form suggests.
function fieldsFor(names, action) {
  const listOf = (name) => name.match(/^(\w+ )?(authors|awards)\b/)?.[2];
  const lists = new Set([...names, action].map(listOf).filter(Boolean));
  return [...new FormData(form)].filter(([name]) => !revision || name === "edition" || names.has(name) || lists.has(listOf(name)));
}

// The whole page, or only the mistakes if nothing else on it has changed.
async function answerIn(reply) {
  if (reply.headers.get("Content-Type") === "application/json") return reply.json();
  const page = await pageOf(reply);
  const faults = [...page.querySelectorAll(".fault[id]:not(:empty)")].map((fault) => [fieldOf(fault), fault.textContent]);
  return { page, revision: Number(page.getElementById("draft").dataset.revision), mistakes: Object.fromEntries(faults) };
}

const fieldOf = (fault) => fault.id.replace(/-fault$/, "");
const say = (words) => show(byId("saved"), words);

// A screen reader reads out every change, even to the same words.
function show(element, words) {
  if (element.textContent !== words) element.textContent = words;
}

// A part is replaced only when its key changes, and then keeps the focus and what was typed since the request.
// Returns whether a field had been changed in another window.
function update(page, action) {
  const typed = [...new FormData(form)].filter(([name]) => edited.has(name));
  const focused = document.activeElement;
  const changedRows = action.split(/[ .]/)[1];
  for (const id of ["file-list", "description", "authors", "awards", "tables", "doi"]) {
    const [list, fresh] = [byId(id), page.getElementById(id)];
    if (!list || !fresh) continue;
    const keys = new Set([...fresh.children].map((part) => part.dataset.key));
    for (const part of [...list.children]) if (id === changedRows || !keys.has(part.dataset.key)) part.remove();
    [...fresh.children].forEach((part, at) => {
      if (list.children[at]?.dataset.key === part.dataset.key) return;
      const moved = [...list.children].find((one) => one.dataset.key === part.dataset.key);
      list.insertBefore(moved ?? document.importNode(part, true), list.children[at] ?? null);
    });
  }
  for (const [name, value] of typed) {
    const field = form.elements[name];
    if (field && field.value !== value) field.value = value;
  }
  if (!focused.isConnected) {
    const again = byId(focused.id);
    (again ?? byId(changedRows && `add-${changedRows}`) ?? byId("choose-files")).focus({ preventScroll: true });
    if (again && focused.selectionStart != null) again.setSelectionRange(focused.selectionStart, focused.selectionEnd);
  }
  if (action.startsWith("add ")) byId(changedRows).lastElementChild.querySelector("input[type=text]").focus();
  show(byId("file-count"), page.getElementById("file-count").textContent);
  const fresh = page.getElementById("draft");
  return "overtaken" in fresh.dataset && takeValues(fresh);
}

function takeValues(fresh) {
  // The node tidies spaces and commas, which is no change.
  const gist = (value) => value.replace(/[\s,;]+/g, "");
  const shown = new Map(new FormData(form));
  const isStale = ([name, value]) => shown.has(name) && gist(shown.get(name)) !== gist(value);
  const stale = [...new FormData(fresh)].filter(isStale).filter(([name]) => !edited.has(name) && name !== beingTyped);
  for (const [name, value] of stale) form.elements[name].value = value;
  return stale.length > 0;
}

function showMistakes(mistakes) {
  // Files that are on their way are no mistake.
  if (isSending()) delete mistakes.files;
  for (const link of form.querySelectorAll("#mistakes a")) {
    const words = mistakes[link.hash.slice(1)];
    if (words) show(link, words);
    else link.parentElement.remove();
  }
  form.querySelector("#mistakes ul:empty")?.parentElement.remove();
  for (const fault of form.querySelectorAll(".fault[id]")) {
    const [words, field] = [mistakes[fieldOf(fault)] ?? "", byId(fieldOf(fault))];
    if (!words && !fault.textContent) continue;
    // Half an ORCID iD is no mistake while it is being typed.
    if (field === document.activeElement && !fault.textContent) continue;
    show(fault, words);
    if (field?.name) field.setAttribute("aria-invalid", Boolean(words));
  }
}

form.addEventListener("input", (event) => {
  if (!event.target.name) return;
  edited.add((beingTyped = event.target.name));
  say("");
  saveSoon();
});
form.addEventListener("change", (event) => event.target.name && saveSoon(50));
form.addEventListener("focusout", () => (beingTyped = null));
// Saving nothing fetches what was done in another window.
addEventListener("focus", () => revision && saveSoon(0));

form.addEventListener("submit", async (event) => {
  if (isLeaving) return;
  event.preventDefault();
  const action = event.submitter?.value ?? "save";
  if (action.startsWith("drop ")) forget(action.slice("drop ".length));
  if (!LEAVING.includes(action)) return save(action);
  if (action !== "discard" && isSending()) return say("Wait until the files have arrived.");
  beingTyped = null;
  if (!(await save())) return;
  isLeaving = true;
  say(action === "publish" ? "Publishing…" : "");
  form.requestSubmit(event.submitter);
});

addEventListener("pageshow", () => (isLeaving = false));
addEventListener("beforeunload", (event) => !isLeaving && (edited.size || isSending()) && event.preventDefault());
