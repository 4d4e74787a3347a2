// The client's half of tus 1.0.0: sends the rest of a file to an upload that exists, for as long as it takes.
"use strict";

const tus = (() => {
  const VERSION = { "Tus-Resumable": "1.0.0" };
  // 0 is a lost connection, and 401 a login that the person can renew.
  const PASSING = [0, 401, 408, 409, 423, 429, 500, 502, 503, 504];
  const STALLED_MS = 60_000;
  const LONGEST_WAIT_MS = 15_000;
  const BLOCK = 8 * 2 ** 20;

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

  // 64 bits that follow from every byte: files that were unzipped or copied may share a name, a size and a date.
  // The browser's own digests are missing on pages served without TLS.
  async function fingerprintOf(file, onRead) {
    let [a, b] = [1, 2];
    for (let start = 0; start < file.size; start += BLOCK) {
      const block = await file.slice(start, start + BLOCK).arrayBuffer();
      const whole = block.byteLength >> 2;
      [a, b] = mixed(new Int32Array(block, 0, whole), a, b);
      [a, b] = mixed(Int32Array.from(new Uint8Array(block, 4 * whole)), a, b);
      onRead?.(block.byteLength);
    }
    return `${a >>> 0}-${b >>> 0}`;
  }

  function mixed(words, a, b) {
    for (let at = 0; at < words.length; at++) {
      a = Math.imul(a ^ words[at], 0x9e3779b1);
      a ^= a >>> 15;
      b = Math.imul(b + a, 0x85ebca6b);
      b ^= b >>> 13;
    }
    return [a, b];
  }

  // `address` is the upload of the file that had this `fingerprint`.
  async function send(file, address, { fingerprint, signal, onProgress, onWaiting }) {
    let failures = 0;
    let reached = -1;
    while (!signal.aborted) {
      let reply = await request("HEAD", address, {}, null, signal);
      if (reply.status === 200 || reply.status === 204) {
        const offset = Number(reply.getResponseHeader("Upload-Offset"));
        if (offset === file.size) return;
        onProgress(offset);
        const isResuming = offset > 0 || reached >= 0;
        if (isResuming && (await fingerprintOf(file).catch(() => null)) !== fingerprint) {
          throw new Error("The file has changed or cannot be read. Choose it again.");
        }
        if (signal.aborted) return;
        if (offset > reached) [reached, failures] = [offset, 0];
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

  return { fingerprintOf, send, pause };
})();
