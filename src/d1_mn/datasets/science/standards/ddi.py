"""The Data Documentation Initiative's Codebook, and the citation of its Lifecycle."""

from d1_mn.datasets.details import Affiliation, Award, Code, Column, Entity, Identifier
from d1_mn.datasets.science.elements import box_of, each, first_text, prose, texts
from d1_mn.datasets.science.findings import Findings
from d1_mn.datasets.science.values.dates import period_between
from d1_mn.datasets.science.values.parties import party
from d1_mn.protocol.xml.syntax import Element

_CITATION, _ABOUT = "stdyDscr/citation", "stdyDscr/stdyInfo"


def read_codebook(root: Element) -> Findings:
    def dates(*paths: str) -> list[str]:
        return [one.get("date") or prose(one) for one in each(root, *paths)]

    found = Findings(
        # docDscr describes the codebook itself.
        titles=each(root, f"{_CITATION}/titlStmt/titl", "docDscr/citation/titlStmt/titl"),
        abstracts=each(root, f"{_ABOUT}/abstract"),
        creators=[
            party(prose(one), affiliations=[Affiliation(one.get("affiliation", ""))])
            for one in each(root, f"{_CITATION}/rspStmt/AuthEnty")
        ],
        keywords=texts(root, f"{_ABOUT}/subject/*"),
        published=dates(f"{_CITATION}/distStmt/distDate", f"{_CITATION}/prodStmt/prodDate"),
        publishers=texts(root, f"{_CITATION}/distStmt/distrbtr", f"{_CITATION}/prodStmt/producer"),
        identifiers=[Identifier(prose(one), one.get("agency")) for one in each(root, f"{_CITATION}/titlStmt/IDNo")],
        awards=[Award(funder=name) for name in texts(root, f"{_CITATION}/prodStmt/fundAg")],
    )
    for name in ("timePrd", "collDate"):
        for one in each(root, f"{_ABOUT}/sumDscr/{name}"):
            date, event = one.get("date") or prose(one), one.get("event")
            found.periods.append(period_between("" if event == "end" else date, "" if event == "start" else date))
    for name in texts(root, f"{_ABOUT}/sumDscr/nation", f"{_ABOUT}/sumDscr/geogCover"):
        found.add_place(name)
    for box in each(root, f"{_ABOUT}/sumDscr/geoBndBox"):
        found.add_place("", box_of(box, "westBL", "southBL", "eastBL", "northBL"))
    found.methods += found.sections("Sampling", each(root, "stdyDscr/method/dataColl/sampProc"))
    if columns := tuple(map(_read_variable, each(root, "dataDscr/var"))):
        files = texts(root, "fileDscr/fileTxt/fileName")
        found.entities.append(
            Entity(kind="dataTable", file_name=files[0] if len(files) == 1 else None, columns=columns)
        )
    return found


def _read_variable(variable: Element) -> Column:
    codes = [
        (one.get("missing") == "Y", Code(first_text(one, "catValu"), first_text(one, "labl") or None))
        for one in each(variable, "catgry")
    ]
    return Column(
        name=variable.get("name", ""),
        label=first_text(variable, "labl") or None,
        definition=first_text(variable, "txt", "qstn/qstnLit") or None,
        missing=tuple(code for is_missing, code in codes if is_missing),
        codes=tuple(code for is_missing, code in codes if not is_missing),
    )


def read_lifecycle(root: Element) -> Findings:
    study = next(root.iter("StudyUnit"), root)
    return Findings(
        # Each String or Content is a translation.
        titles=each(study, "Citation/Title/String", "Citation/Title"),
        abstracts=each(study, "Abstract/Content"),
        creators=[party(first_text(one, "CreatorName/String", ".")) for one in each(study, "Citation/Creator")],
        published=texts(study, "Citation/PublicationDate"),
    )
