"""Where test nodes keep their catalog and bytes.

With TEST_BACKEND=cluster that is PostgreSQL and S3, started on first use by each test process. To try another
S3 server than moto's, run one on loopback with the keys of `aws_environment`, and set TEST_S3_PORT.
"""

import atexit
import hashlib
import os
from functools import cache
from pathlib import Path

from tests.support.services import BUCKET, Moto, Postgres, aws_environment

BACKEND = os.environ.get("TEST_BACKEND") or "local"
assert BACKEND in ("local", "cluster"), f"TEST_BACKEND is {BACKEND!r}; it can be local or cluster"


def _until_exit(service):
    atexit.register(service.close)
    return service


@cache
def postgres():
    return _until_exit(Postgres())


@cache
def s3_port():
    return int(os.environ.get("TEST_S3_PORT") or _until_exit(Moto()).port)


@cache
def s3():
    """A boto3 client. From now on this process and its children reach S3 at the same server, and nowhere else."""
    import boto3

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(aws_environment(f"http://127.0.0.1:{s3_port()}"))
    client = boto3.client("s3", region_name=os.environ["AWS_REGION"])
    client.create_bucket(Bucket=BUCKET)
    return client


def storage_name(data_dir):
    """The name of a data directory's database, and its prefix in the bucket."""
    return "node_" + hashlib.sha256(f"{os.getpid()} {Path(data_dir).resolve()}".encode()).hexdigest()[:20]


@cache
def _database_url(name):
    return postgres().create_database(name)


def cluster_settings(data_dir):
    """A database and a prefix of the directory's own, whatever TEST_BACKEND says."""
    s3()
    name = storage_name(data_dir)
    return {"database_url": _database_url(name), "object_store_url": f"s3://{BUCKET}/{name}"}


def storage_settings(data_dir):
    return cluster_settings(data_dir) if BACKEND == "cluster" else {}
