"""The kinds of federation job. They are stored in the catalog, so a name never changes."""

PULL_REPLICA = "pull-replica"
REPORT_REPLICA = "report-replica"
REFRESH_SYSMETA = "refresh-sysmeta"
REFRESH_ALL = "refresh-all"
SYNCHRONIZE = "synchronize"
FORWARD_EDIT = "forward-edit"
WEBHOOK = "webhook"
