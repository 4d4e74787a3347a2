"""Clear `objects.obsoleted_by` where every later version has been deleted. The system metadata keeps its link."""

from alembic import op

revision = "0008"
down_revision = "0007"

_DELETED_TO_THE_END = """
WITH RECURSIVE ends(identifier, obsoletes) AS (
    SELECT identifier, obsoletes FROM retired WHERE obsoleted_by IS NULL AND obsoletes IS NOT NULL
    UNION
    SELECT retired.identifier, retired.obsoletes FROM retired, ends
    WHERE retired.identifier = ends.obsoletes AND retired.obsoleted_by = ends.identifier
)
SELECT objects.id FROM objects, ends WHERE objects.pid = ends.obsoletes AND objects.obsoleted_by = ends.identifier
"""


def upgrade() -> None:
    op.execute(f"UPDATE objects SET obsoleted_by = NULL WHERE id IN ({_DELETED_TO_THE_END}) AND NOT is_replica")
