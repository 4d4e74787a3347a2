"""The kinds of job in the CN's catalog. A job's key is a PID, EVERYTHING, or what `copy_key` makes."""

HARVEST_OBJECT = "cn-harvest-object"
PLACE_REPLICAS = "cn-place-replicas"
CONFIRM_REPLICA = "cn-confirm-replica"
REVIEW_ALL = "cn-review-all"
AUDIT_ALL = "cn-audit-all"

EVERYTHING = "all"


def copy_key(node_id: str, pid: str) -> str:
    return f"{node_id} {pid}"
