"""How long a 5 MB EML document with 1,000 columns takes to create and to show, and whether reading is linear."""

import json
import statistics
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from d1_mn.datasets.science.extraction import extract
from tests.support.documents import EML, eml
from tests.support.node import NodeProcess
from tests.support.pages import Visitor

RUNS = 5
# Four times the input may take this many times as long.
MAX_GROWTH = 7


def wide_eml(columns):
    def attribute(number):
        codes = "".join(
            f"<codeDefinition><code>C{code}</code><definition>State {code} of the plots in series {number}, as it was "
            "noted in the field</definition></codeDefinition>\n"
            for code in range(35)
        )
        return (
            f"<attribute><attributeName>c{number}</attributeName><attributeDefinition>Series {number}"
            "</attributeDefinition><measurementScale><nominal><nonNumericDomain><enumeratedDomain>"
            f"{codes}</enumeratedDomain></nonNumericDomain></nominal></measurementScale></attribute>\n"
        )

    attributes = "".join(map(attribute, range(columns)))
    return eml(extra=f"<dataTable><entityName>t</entityName><attributeList>{attributes}</attributeList></dataTable>")


def repeated(around, part):
    return lambda count: around.format("".join(part.format(n=n) for n in range(count * 10))).encode()


DATASET = "<eml><dataset>{}</dataset></eml>"
ISO = "<a><identificationInfo><b><citation><c>{}</c></citation></b></identificationInfo></a>"
SHAPES = {
    "columns": wide_eml,
    "references": repeated(
        DATASET,
        '<creator id="{n}"><positionName>p</positionName></creator><contact><references>{n}</references></contact>',
    ),
    "translations": repeated(DATASET.format("<abstract><para>{}</para></abstract>"), "a <value>b</value>"),
    "dates": repeated("<dc>{}</dc>", "<temporal>May to June {n}</temporal>"),
    "points": repeated("<dc>{}</dc>", "<spatial>east=1.{n}; north=2</spatial>"),
    "ISO parties": repeated(
        ISO, "<citedResponsibleParty><p><individualName>{n}</individualName></p></citedResponsibleParty>"
    ),
    "JSON-LD variables": lambda count: json.dumps(
        {"@type": "Dataset", "variableMeasured": [{"name": str(n)} for n in range(count * 10)]}
    ).encode(),
}


def seconds(work, *arguments, clock=time.perf_counter, runs=RUNS, **options):
    times = []
    for _ in range(runs):
        started = clock()
        work(*arguments, **options)
        times.append(clock() - started)
    return statistics.median(times)


def main():
    missed = False
    for name, make in SHAPES.items():
        small, large = (seconds(extract, make(count), clock=time.process_time, runs=3) for count in (250, 1000))
        missed |= large > MAX_GROWTH * small
        print(f"reading {name:20} {large * 1000:6.0f} ms of CPU, {large / small:.1f} times that of a quarter")
    document = wide_eml(1000)
    with tempfile.TemporaryDirectory() as scratch, closing(NodeProcess(Path(scratch) / "node").start()) as node:
        admin, visitor = node.admin(), Visitor(node)
        pid = admin.create(None, document, formatId=EML)
        print(f"{len(document):,} bytes with 1,000 columns; median of {RUNS}")
        for name, taken, target in [
            ("create", seconds(admin.create, None, document, formatId=EML), 1.2),
            ("its page", seconds(lambda: visitor.fetch(f"/view/{pid}").raise_for_status()), 0.5),
            ("a search that finds them", seconds(visitor.search, "series"), 0.1),
        ]:
            missed |= taken > target
            print(f"{name:28} {taken * 1000:6.0f} ms   target {target * 1000:.0f} ms")
    sys.exit(missed)


if __name__ == "__main__":
    main()
