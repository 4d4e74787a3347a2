// The client's half of tus 1.0.0: sends the rest of a file to an upload that exists, for as long as it takes.
"use strict";

const tus = (() => {
  const VERSION = { "Tus-Resumable": "1.0.0" };
  // 0 is a lost connection, and 401 a login that the person can renew.
  const PASSING = [0, 401, 408, 409, 423, 429, 500, 502, 503, 504];
  const STALLED_MS = 60_000;
  const LONGEST_WAIT_MS = 15_000;

  function request(method, address, headers, body, signal, onSent) {
    return new Promise((resolve) => {
      const xhr = new XMLHttpRequest();
      const abort = () => xhr.abort();
      // A connection that dies in silence raises no error.
      let watchdog = setTimeout(abort, STALLED_MS);
      xhr.upload.onprogress = (event) => {
        clearTimeout(watchdog);
        watchdog = setTimeout(abort, STALLED_MS);
        onSent?.(event.loaded);
      };
      xhr.onloadend = () => {
        clearTimeout(watchdog);
        signal.removeEventListener("abort", abort);
        resolve(xhr);
      };
      signal.addEventListener("abort", abort);
      xhr.open(method, address);
      for (const [name, value] of Object.entries({ ...VERSION, ...headers })) xhr.setRequestHeader(name, value);
      xhr.send(body);
    });
  }

  function pause(milliseconds) {
    return new Promise((resolve) => {
      setTimeout(resolve, milliseconds);
      addEventListener("online", resolve, { once: true });
    });
  }

  async function requireReadable(file, offset) {
    try {
      await file.slice(offset, offset + 1).arrayBuffer();
    } catch {
      throw new Error("The file has changed or cannot be read. Choose it again.");
    }
  }

  async function send(file, address, { signal, onProgress, onWaiting }) {
    let failures = 0;
    let reached = -1;
    while (!signal.aborted) {
      let reply = await request("HEAD", address, {}, null, signal);
      if (reply.status === 200 || reply.status === 204) {
        const offset = Number(reply.getResponseHeader("Upload-Offset"));
        if (offset === file.size) return;
        if (offset > reached) [reached, failures] = [offset, 0];
        onProgress(offset);
        await requireReadable(file, offset);
        const headers = { "Upload-Offset": offset, "Content-Type": "application/offset+octet-stream" };
        reply = await request("PATCH", address, headers, file.slice(offset), signal, (sent) => onProgress(offset + sent));
        if (reply.status === 204 && Number(reply.getResponseHeader("Upload-Offset")) === file.size) return;
        if (reply.status === 204) continue;
      }
      // The node answers 400 to a request that stalled, so that gets a few more tries.
      if (!PASSING.includes(reply.status) && (reply.status !== 400 || failures > 2)) {
        const reason = reply.responseXML?.querySelector("description")?.textContent ?? `status ${reply.status}`;
        throw new Error(`Not taken: ${reason}. Choose the file again to retry.`);
      }
      if (!signal.aborted) onWaiting(reply.status);
      await pause(Math.min(500 * 2 ** failures++, LONGEST_WAIT_MS));
    }
  }

  return { send, pause };
})();
