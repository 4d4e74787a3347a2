// Usage: node send.js ENDPOINT TOKEN FILE [CHUNK]. Prints the upload's address once it is finished.
// With CHUNK it also prints the address after the first chunk, then waits for a line, and prints each HEAD's status.
const { once } = require("events");
const fs = require("fs");
const tus = require("tus-js-client");

const [endpoint, token, file, chunk] = process.argv.slice(2);
let hasWaited = false;
const upload = new tus.Upload(fs.createReadStream(file), {
  endpoint,
  headers: { Authorization: `Bearer ${token}` },
  metadata: { filename: "día.bin" },
  chunkSize: Number(chunk ?? Infinity),
  retryDelays: Array(120).fill(500),
  onAfterResponse: async (request, response) => {
    if (chunk && request.getMethod() === "HEAD") console.log("HEAD", response.getStatus());
    if (chunk && request.getMethod() === "PATCH" && !hasWaited) {
      hasWaited = true;
      console.log(upload.url);
      await once(process.stdin, "data");
    }
  },
  onSuccess: () => console.log(upload.url),
  onError: (error) => {
    console.error(error.message);
    process.exit(1);
  },
});
upload.start();
