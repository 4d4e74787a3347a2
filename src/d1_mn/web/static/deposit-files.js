// The deposit form's files: choosing them, sending them and showing how far each is. It builds on deposit.js.
"use strict";

const AT_ONCE = 3;
// What the systems and programs that leave these in a folder do not show.
const HIDDEN = /\/(\.|~\$|(Thumbs\.db|desktop\.ini)$|__MACOSX(\/|$))/i;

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
  const visible = chosen.filter(({ path }) => !HIDDEN.test(path));
  const notes = visible.length < chosen.length ? ["Hidden files were left out."] : [];
  announcing++;
  try {
    const readable = await fingerprinted(visible, notes);
    const places = readable.length ? await announce(readable) : [];
    places.forEach(({ path, upload, refusal, replaces }, at) => {
      if (refusal) return notes.push(`${path} was not taken: ${refusal}.`);
      if (replaces) notes.push(`${path} replaces the file of that name.`);
      if (transfers.get(path)?.upload === upload && !transfers.get(path).hasFailed) return;
      forget(path);
      const transfer = { ...readable[at], upload, sent: 0, words: "Waiting", stop: new AbortController() };
      transfers.set(path, transfer);
      waiting.push(transfer);
    });
    if (!chosen.length) notes.push("There are no files in that.");
    if (places.length) await save();
  } catch (error) {
    notes.push(error.message);
  }
  byId("file-notes").textContent = [...notes.slice(0, 5), notes.length > 5 ? `And ${notes.length - 5} more.` : ""].join(" ").trim();
  while (senders < AT_ONCE && waiting.length) keepSending();
  announcing--;
}

async function fingerprinted(chosen, notes) {
  const [readable, size] = [[], chosen.reduce((sum, { file }) => sum + file.size, 0)];
  let read = 0;
  const onRead = (bytes) => show(byId("file-notes"), `Reading the files: ${10 * Math.floor((10 * (read += bytes)) / size)}%`);
  for (const { path, file } of chosen) {
    try {
      readable.push({ path, file, fingerprint: await tus.fingerprintOf(file, onRead) });
    } catch {
      notes.push(`${path} cannot be read.`);
    }
  }
  return readable;
}

async function announce(chosen) {
  const files = JSON.stringify(chosen.map(({ path, file, fingerprint }) => [path, file.size, fingerprint]));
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
        fingerprint: transfer.fingerprint,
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
    show(row.querySelector(".state"), transfer.words);
  }
}

async function filesUnder(entry) {
  const path = entry.fullPath.slice(1);
  if (entry.isFile) return [{ path, file: await new Promise((...settle) => entry.file(...settle)) }];
  if (HIDDEN.test(path)) return [{ path }];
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
