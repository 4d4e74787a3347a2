"""How long a named token or a reviewer's link may last."""

from d1_mn.http.forms import Form
from d1_mn.protocol.errors import InvalidRequest

MAX_DAYS = 365


def chosen_seconds(form: Form) -> int:
    if not 1 <= (days := form.integer("days")) <= MAX_DAYS:
        raise InvalidRequest(f"it can last from 1 to {MAX_DAYS} days, not {days}")
    return days * 86400
