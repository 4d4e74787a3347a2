"""System metadata as plain values, under DataONE's own names, for JSON and for people."""

from typing import Any

from d1_mn.protocol.dates import Millis, format_date
from d1_mn.protocol.types import ObjectInfo, SystemMetadata


def _date(date: Millis | None) -> str | None:
    return None if date is None else format_date(date)


def entry_values(entry: ObjectInfo) -> dict[str, Any]:
    return {
        "identifier": entry.identifier,
        "formatId": entry.format_id,
        "size": entry.size,
        "checksum": {"algorithm": entry.checksum_algorithm, "value": entry.checksum_value},
        "dateSysMetadataModified": format_date(entry.date_modified),
    }


def access_values(sysmeta: SystemMetadata) -> list[dict[str, str]]:
    """The access policy as a list that has each subject once, with its highest permission."""
    levels = dict(
        sorted((subject, max(rule.permissions)) for rule in sysmeta.access_policy for subject in rule.subjects)
    )
    return [{"subject": subject, "permission": level.label} for subject, level in levels.items()]


def sysmeta_values(sysmeta: SystemMetadata) -> dict[str, Any]:
    policy = sysmeta.replication_policy
    return {
        "identifier": sysmeta.identifier,
        "seriesId": sysmeta.series_id,
        "fileName": sysmeta.file_name,
        "formatId": sysmeta.format_id,
        "mediaType": sysmeta.media_type and sysmeta.media_type.name,
        "size": sysmeta.size,
        "checksum": {"algorithm": sysmeta.checksum.algorithm, "value": sysmeta.checksum.value},
        "submitter": sysmeta.submitter,
        "rightsHolder": sysmeta.rights_holder,
        "accessPolicy": access_values(sysmeta),
        "replicationPolicy": policy
        and {
            "replicationAllowed": policy.allowed,
            "numberReplicas": policy.number_replicas,
            "preferredMemberNodes": list(policy.preferred_nodes),
            "blockedMemberNodes": list(policy.blocked_nodes),
        },
        "replicas": [{"node": replica.node_id, "status": replica.status.value} for replica in sysmeta.replicas],
        "obsoletes": sysmeta.obsoletes,
        "obsoletedBy": sysmeta.obsoleted_by,
        "archived": sysmeta.archived,
        "dateUploaded": _date(sysmeta.date_uploaded),
        "dateSysMetadataModified": _date(sysmeta.date_modified),
        "originMemberNode": sysmeta.origin_node,
        "authoritativeMemberNode": sysmeta.authoritative_node,
        "serialVersion": sysmeta.serial_version,
    }


def version_values(version: SystemMetadata | str) -> dict[str, Any]:
    if isinstance(version, str):
        return {"identifier": version, "dateUploaded": None}
    return {"identifier": version.identifier, "dateUploaded": _date(version.date_uploaded)}
