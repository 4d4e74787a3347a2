// The deposit form: sends files, saves as one types, and takes what has changed from the page that the node answers with.
"use strict";

const form = document.getElementById("draft");
const byId = (id) => document.getElementById(id);
const AT_ONCE = 3;
const QUIET_MS = 800;
const LEAVING = ["preview", "publish", "discard"];

// Saving

let queue = Promise.resolve();
let timer;
let isDirty = false;
let isLeaving = false;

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

function save(action = "save") {
  clearTimeout(timer);
  return inTurn(async () => {
    if (isLeaving) return false;
    const sent = new Map(new FormData(form));
    isDirty = false;
    const reply = await post(form.getAttribute("action"), [...sent, ["do", action]]);
    if (reply?.redirected) {
      isLeaving = true;
      location.assign(reply.url);
      return false;
    }
    const page = reply?.ok && (await pageOf(reply).catch(() => null));
    if (page) {
      update(page, sent, action);
      say("Draft saved");
    } else {
      isDirty = true;
      say(`Not saved yet. ${await troubleIn(reply?.ok ? null : reply)} Trying again.`);
      saveSoon(4000);
    }
    return Boolean(page);
  });
}

function say(words) {
  if (byId("saved").textContent !== words) byId("saved").textContent = words;
}

// A part is replaced only when its key changes, and then keeps the focus and what was typed since the request.
function update(page, sent, action) {
  const typed = [...new FormData(form)].filter(([name, value]) => sent.get(name) !== value);
  const focused = document.activeElement;
  const changedRows = action.split(/[ .]/)[1];
  for (const id of ["file-list", "description", "authors", "awards", "tables"]) {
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
  showMistakes(page);
  paint();
}

function showMistakes(page) {
  for (const fault of form.querySelectorAll(".fault[id]")) {
    const words = page.getElementById(fault.id)?.textContent ?? "";
    const field = byId(fault.id.replace(/-fault$/, ""));
    // Half an ORCID iD is no mistake while it is being typed.
    if (words && field === document.activeElement && !fault.textContent) continue;
    if (fault.textContent !== words) fault.textContent = words;
    if (field?.name) field.setAttribute("aria-invalid", Boolean(words));
  }
  if (!form.querySelector(".fault[id]:not(:empty)")) byId("mistakes")?.remove();
}

form.addEventListener("input", (event) => {
  if (!event.target.name) return;
  isDirty = true;
  say("");
  saveSoon();
});
form.addEventListener("change", (event) => event.target.name && saveSoon(50));

form.addEventListener("submit", async (event) => {
  if (isLeaving) return;
  event.preventDefault();
  const action = event.submitter?.value ?? "save";
  if (action.startsWith("drop ")) forget(action.slice("drop ".length));
  if (!LEAVING.includes(action)) return save(action);
  if (action !== "discard" && isSending()) return say("Wait until the files have arrived.");
  if (!(await save())) return;
  isLeaving = true;
  say(action === "publish" ? "Publishing…" : "");
  form.requestSubmit(event.submitter);
});

addEventListener("pageshow", () => (isLeaving = false));
addEventListener("beforeunload", (event) => !isLeaving && (isDirty || isSending()) && event.preventDefault());

// Files

// By path: the file, the address of its upload, the bytes sent, and a word on how it is going.
const transfers = new Map();
const waiting = [];
let senders = 0;
let announcing = 0;

const isSending = () => senders > 0 || announcing > 0;

function forget(path) {
  transfers.get(path)?.stop.abort();
  transfers.delete(path);
}

async function add(chosen) {
  const visible = chosen.filter(({ path }) => !/\/\./.test(path));
  const notes = visible.length < chosen.length ? ["Hidden files were left out."] : [];
  announcing++;
  try {
    const places = visible.length ? await announce(visible) : [];
    places.forEach(({ path, upload, refusal }, at) => {
      if (refusal) return notes.push(`${path} was not taken: ${refusal}.`);
      if (transfers.get(path)?.upload === upload && !transfers.get(path).hasFailed) return;
      forget(path);
      const transfer = { file: visible[at].file, upload, sent: 0, words: "Waiting", stop: new AbortController() };
      transfers.set(path, transfer);
      waiting.push(transfer);
    });
    if (!chosen.length) notes.push("There are no files in that.");
    if (places.length) await save();
  } catch (error) {
    notes.push(error.message);
  }
  byId("file-notes").textContent = notes.slice(0, 5).join(" ");
  while (senders < AT_ONCE && waiting.length) keepSending();
  announcing--;
}

async function announce(chosen) {
  const files = JSON.stringify(chosen.map(({ path, file }) => [path, file.size, Math.trunc(file.lastModified)]));
  for (;;) {
    const reply = await inTurn(() => post(`${form.getAttribute("action")}/files`, { files }));
    if (reply?.ok) return reply.json();
    if (reply && ![401, 502, 503, 504].includes(reply.status)) throw new Error(await troubleIn(reply));
    byId("file-notes").textContent = `${await troubleIn(reply)} Trying again.`;
    await tus.pause(3000);
  }
}

async function keepSending() {
  senders++;
  while (waiting.length) {
    const transfer = waiting.shift();
    const note = (changes) => {
      Object.assign(transfer, changes);
      paintSoon();
    };
    try {
      await tus.send(transfer.file, transfer.upload, {
        signal: transfer.stop.signal,
        onProgress: (sent) => note({ sent, words: `${Math.floor((100 * sent) / transfer.file.size)}%` }),
        onWaiting: (status) => {
          if (status === 401) byId("lapsed").hidden = false;
          note({ words: status === 401 ? "Paused until you sign in" : "Connection lost. Trying again" });
        },
      });
      note({ sent: transfer.file.size, words: "Checking" });
      saveSoon(waiting.length ? QUIET_MS : 0);
    } catch (error) {
      note({ words: error.message, hasFailed: true });
    }
  }
  senders--;
}

let frame;
function paintSoon() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    paint();
  });
}

function paint() {
  for (const row of form.querySelectorAll("[data-awaited]")) {
    const transfer = transfers.get(row.dataset.awaited);
    if (!transfer) continue;
    row.querySelector("progress").value = transfer.sent;
    row.querySelector(".state").textContent = transfer.words;
  }
}

async function filesUnder(entry) {
  const path = entry.fullPath.slice(1);
  if (entry.isFile) return [{ path, file: await new Promise((...settle) => entry.file(...settle)) }];
  const [reader, found] = [entry.createReader(), []];
  // Each call gives only some of a folder's entries.
  for (let some; (some = await new Promise((...settle) => reader.readEntries(...settle))).length; ) {
    for (const inner of some) found.push(...(await filesUnder(inner)));
  }
  return found;
}

for (const input of form.querySelectorAll("input[type=file]")) {
  input.previousElementSibling.addEventListener("click", () => input.click());
  input.addEventListener("change", () => {
    add([...input.files].map((file) => ({ path: file.webkitRelativePath || file.name, file })));
    input.value = "";
  });
}

// The whole page takes a drop, since a near miss would open the file in place of the form.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, async (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    byId("drop").classList.toggle("over", type === "dragover");
    if (type !== "drop") return;
    const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
    const found = items.map((item) => {
      const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
      return entry ? filesUnder(entry) : [{ path: file.name, file }];
    });
    Promise.all(found).then(
      (lists) => add(lists.flat()),
      () => (byId("file-notes").textContent = "Some of that could not be read, so none of it was added."),
    );
  });
}

byId("drop").hidden = false;
if (form.querySelector("[data-arrived]")) save();
