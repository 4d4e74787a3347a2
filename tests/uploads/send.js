// Usage: node send.js ENDPOINT TOKEN FILE. Prints the upload's address once it is finished.
const fs = require("fs");
const tus = require("tus-js-client");

const [endpoint, token, file] = process.argv.slice(2);
const upload = new tus.Upload(fs.createReadStream(file), {
  endpoint,
  headers: { Authorization: `Bearer ${token}` },
  metadata: { filename: "día.bin" },
  retryDelays: Array(120).fill(500),
  onSuccess: () => console.log(upload.url),
  onError: (error) => {
    console.error(error.message);
    process.exit(1);
  },
});
upload.start();
