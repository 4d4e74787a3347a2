"""What this machine can do at best: an empty FastAPI route under the node's server, hashing, and writing durably."""

import hashlib
import os
import subprocess
import sys

from fastapi import FastAPI, Response

from benchmarks.figures import Figure
from benchmarks.work import Server, request_rate
from d1_mn.http.server.supervisor import listen, run_server
from d1_mn.settings import Settings
from tests.support.sysmeta import new_id

_BLOCK = os.urandom(2**20)


def empty_route_rate(workers, **timing):
    with subprocess.Popen([sys.executable, "-m", __spec__.name, str(workers)], stdout=subprocess.PIPE) as process:
        try:
            server = Server(f"http://127.0.0.1:{int(process.stdout.readline())}/v2", 100_000, {}, {})
            return request_rate(server, "empty", "empty", **timing)
        finally:
            process.terminate()


def hash_rate(big, algorithm, rounds):
    def hash_all():
        hasher = hashlib.new(algorithm)
        for _ in range(big.size // len(_BLOCK)):
            hasher.update(_BLOCK)

    return Figure([big.rate(hash_all) for _ in range(rounds)], "MB/s")


def disk_rate(big):
    """The file is kept, as an upload's is: writing over blocks just freed can be several times faster."""

    def write_all():
        with big.path.with_name(new_id()).open("wb", buffering=0) as file:
            for _ in range(big.size // len(_BLOCK)):
                file.write(_BLOCK)
            os.fsync(file.fileno())

    return big.rate(write_all)


def _serve(workers):
    app = FastAPI()

    @app.get("/v2/empty/{name}")
    async def empty():
        return Response()

    listeners = listen("127.0.0.1", 0, workers)
    run_server(app, Settings(), listeners, lambda: print(listeners[0].getsockname()[1]))


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
