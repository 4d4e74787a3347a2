"""This node, filled and running, as the benchmarks use it."""

from contextlib import closing, contextmanager, nullcontext

from benchmarks.holdings import fill
from benchmarks.work import Server
from tests.support.node import CN_SUBJECT, NodeProcess
from tests.support.services import Postgres
from tests.support.sysmeta import OWNER

WORKERS = 2


def bearer(node, subject):
    return {"Authorization": f"Bearer {node.token(subject)}"}


@contextmanager
def filled_node(data_dir, objects, *, postgres=False, settings=None, **holdings):
    with closing(Postgres(fsync=True)) if postgres else nullcontext() as database:
        storage = {"database_url": database.create_database("bench")} if postgres else {}
        fill(data_dir, objects, **holdings, **storage)
        given = {"workers": WORKERS, "writers": [OWNER], "cn_subjects": [CN_SUBJECT]} | storage | (settings or {})
        with closing(NodeProcess(data_dir, **given)) as node:
            node.start()
            yield node, Server(f"{node.url}/v2", objects, bearer(node, OWNER), bearer(node, CN_SUBJECT))


def mebibytes_in_use(processes):
    """Proportional set size, which counts a shared page once."""
    return sum(process.memory_full_info().pss for process in processes) / 2**20
