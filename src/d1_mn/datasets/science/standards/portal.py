"""DataONE's portals and collections."""

from d1_mn.datasets.science.elements import each, first_text
from d1_mn.datasets.science.findings import Findings
from d1_mn.protocol.xml.syntax import Element


def read(root: Element) -> Findings:
    # Sections and filters have titles and labels too, so only the root's children count.
    return Findings(
        titles=each(root, "name", "label"),
        abstracts=each(root, "description"),
        label=first_text(root, "label"),
        logo=first_text(root, "logo/identifier"),
    )
