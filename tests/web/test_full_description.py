"""A landing page shows all that its metadata and its map say."""

import pytest

from tests.support.documents import DUBLIN_CORE, EML, RESOURCE_MAP, dublin_core, eml
from tests.support.pages import MARKUP, PICTURE, TABLE, publish, publish_package
from tests.support.rich_documents import code_column, data_table, map_with_steps, number_column, rich_eml
from tests.support.sysmeta import OWNER, new_id
from tests.support.toolkit import Toolkit, write_folder
from tests.support.waiting import wait_until

DEPTHS = data_table("depths.csv", code_column("site", {"U": "Upper pool"}), number_column("depth", "Depth of water"))
SITES = data_table("sites.csv", number_column("altitude"), name="Sites")


@pytest.fixture(scope="module")
def page(owner, anyone):
    return anyone.view(owner.create(None, rich_eml(), formatId=EML))


@pytest.mark.parametrize(
    ("part", "words", "link"),
    [
        ("abstract", "About 10⁶ cells of Examplea ficta per litre, decaying as e^(kt).", None),
        ("methods", "Cores were cut as in the protocol.", "https://example.org/protocol"),
        ("people", "Alba Placeholder Example Station", "https://orcid.org/0000-0000-0000-0001"),
        ("people", "Bo Sample field crew", "mailto:crew@example.org"),
        ("places", "South pond 43° N 121° W", None),
        ("places", "12 ka to 8 ka", None),
        ("taxa", "Animalia › Examplea Examplea ficta (pond frog) species", None),
        ("funding", "Pond survey", "https://example.org/awards/7"),
        ("annotations", "is about pond", "https://example.org/terms/pond"),
        ("license", "Creative Commons Attribution 4.0", "https://spdx.org/licenses/CC-BY-4.0"),
        ("details", "Alternate identifier doi:10.5072/other", "https://doi.org/10.5072/other"),
    ],
)
def test_each_fact_is_on_the_page(page, part, words, link):
    assert words in page.text(f"//*[@id='{part}']")
    assert link is None or link in page.links(f"//*[@id='{part}']")


def test_the_details_are_folded_and_each_place_is_drawn(page):
    assert page.tree.xpath("//*[@id='about']//details") and not page.tree.xpath("//details[@open]")
    assert len(page.tree.xpath("//*[@id='coverage']//rect")) == 2
    assert page.json_ld["funding"][0]["identifier"] == "7"
    assert page.json_ld["creator"][0]["sameAs"] == "https://orcid.org/0000-0000-0000-0001"


def test_every_value_stays_text_and_no_link_runs_a_script(owner, anyone):
    page = anyone.view(owner.create(None, rich_eml(MARKUP, "javascript:window.ran=1"), formatId=EML))
    assert not page.tree.xpath("//body//script | //img | //@onerror")
    assert page.text().count("window.ran=1") > 10
    assert not [link for link in page.links() if not link.startswith(("/", "#", "http", "mailto:"))]


def test_a_tables_columns_stand_with_its_preview_on_both_pages(owner, anyone):
    dataset = publish(owner, "Columns", {"depths.csv": TABLE, "sites.csv": b"altitude\n1\n"}, extra=SITES + DEPTHS)
    for pid in (dataset.metadata, dataset.files["depths.csv"]):
        assert anyone.view(pid).texts("//*[@id='preview']//*[@id='columns']/*/dl/div") == [
            "site A kind nominal U Upper pool",
            "depth Depth of water Unit meter ratio, real Missing -999 (Not measured)",
        ]
    page = anyone.view(dataset.metadata)
    assert page.texts("//*[@id='entities']//summary") == ["Sites 1 column"]
    assert page.links("//*[@id='entities']") == [f"/view/{dataset.files['sites.csv']}"]
    assert [variable["name"] for variable in page.json_ld["variableMeasured"]] == ["altitude", "site", "depth"]


def test_a_file_is_described_by_its_own_document_among_several(node, anyone, tmp_path):
    files = {
        "about.xml": eml("All"),
        "other.csv": TABLE,
        "pools/about.xml": eml(extra=DEPTHS),
        "pools/depths.csv": TABLE,
    }
    client = Toolkit("--node", node.url, "--token", node.token(OWNER))
    members = client.put(write_folder(tmp_path / "nested", files), "--public")["members"]
    assert "Depth of water" in anyone.view(members["pools/depths.csv"]["identifier"]).text("//*[@id='columns']")


def test_columns_are_not_guessed_between_two_files_of_one_name(owner, anyone):
    dataset = publish(owner, "Twins", {"a/depths.csv": TABLE, "b/depths.csv": TABLE + b"x,1\n"}, extra=DEPTHS)
    for pid in (dataset.metadata, *dataset.files.values()):
        assert not anyone.view(pid).texts("//*[@id='columns']")


def test_private_metadata_and_a_strangers_say_nothing_on_a_files_page(owner, stranger, anyone, its_owner):
    table = owner.create(None, TABLE, fileName="depths.csv")
    publish_package(stranger, stranger.create(None, eml(extra=DEPTHS), formatId=EML), [table])
    publish_package(owner, owner.create(None, eml(extra=DEPTHS), formatId=EML, allow=()), [table])
    assert "Depth of water" not in anyone.view(table).source
    assert "Depth of water" in its_owner.view(table).source


def test_every_column_of_a_long_document_is_on_some_page(owner, anyone):
    wide = [data_table(f"{n}.csv", code_column(f"wide{n}", {f"c{i}": "x" for i in range(3000)})) for n in range(2)]
    narrow = [data_table(f"n{n}.csv", number_column(f"narrow{n}")) for n in range(55)]
    pid = owner.create(None, eml(extra="".join(wide + narrow)), formatId=EML)
    first = anyone.view(pid)
    pages = [first, anyone.open(first.link("Show its columns")), anyone.open(first.link("More"))]
    shown = [set(page.texts("//*[contains(@class, 'columns')]/dl/div/dt")) for page in pages]
    assert "wide1" not in shown[0]
    assert set.union(*shown) == {"wide0", "wide1", *(f"narrow{n}" for n in range(55))}
    assert "describes 57" in anyone.view(pid, 404, entity=58).text()


def steps_on(page):
    return [
        [[" ".join(box.text_content().split()) for box in part.xpath(".//li")] for part in step.xpath("div")]
        for step in page.tree.xpath("//*[@id='provenance']//li[@class='step']")
    ]


def test_provenance_is_drawn_in_the_order_of_the_work(owner, stranger, anyone):
    raw, clean, chart, script = (owner.create(fileName=name) for name in ("raw.csv", "clean.csv", "chart", "clean.R"))
    secret, foreign, pid = owner.create(fileName="secret.csv", allow=()), new_id("z"), new_id()
    steps = (
        ([clean], None, [chart]),
        ([raw, secret], script, [clean]),
        (["https://example.org/a", foreign], None, [raw]),
    )
    content = map_with_steps(pid, None, [raw, clean, chart, script, secret], *steps)
    owner.create(pid, content, formatId=RESOURCE_MAP)
    stranger.create(foreign, fileName="planted.csv")
    page = anyone.view(pid)
    first, second, third = steps_on(page)
    assert first == [["example.org/a", foreign], [], ["raw.csv"]]
    assert second == [["A restricted file", "raw.csv"], ["clean.R"], ["clean.csv"]]
    assert third == [["clean.csv"], [], ["chart"]]
    assert secret not in page.source
    assert {"https://example.org/a", f"/view/{script}"} < set(page.links("//*[@id='provenance']"))
    assert steps_on(anyone.view(clean)) == [second, third]


def test_provenance_that_goes_in_a_circle_is_still_drawn(owner, anyone):
    one, other, pid = owner.create(), owner.create(), new_id()
    content = map_with_steps(pid, None, [one, other], ([one], None, [other]), ([other], None, [one]))
    assert len(steps_on(anyone.view(owner.create(pid, content, formatId=RESOURCE_MAP)))) == 2


def test_an_image_is_previewed_for_those_who_may_read_it_and_not_logged(owner, anyone, its_owner, as_cn):
    shown = owner.create(None, PICTURE, formatId="image/png")
    hidden, table = owner.create(None, PICTURE, formatId="image/png", allow=()), owner.create()
    package = publish_package(owner, None, [shown, hidden, table])
    for pid in (package, shown):
        [address] = anyone.view(pid).tree.xpath("//img/@src")
        reply = anyone.fetch(address)
        assert (reply.content, reply.headers["content-type"]) == (PICTURE, "image/png")
        assert reply.headers["content-security-policy"].startswith("sandbox")
    assert [anyone.fetch(f"/preview/{pid}").status_code for pid in (hidden, table)] == [401, 404]
    assert its_owner.fetch(f"/preview/{hidden}").content == PICTURE
    owner.content(table)
    wait_until(lambda: ("read", table) in as_cn.events(idFilter=table))
    assert as_cn.events(idFilter=shown) == [("create", shown)]


def test_an_author_who_is_only_a_name_has_a_type(owner, anyone):
    names = {"Alba van der Placeholder": "Person", "B. Sample": "Person", "EXAMPLE": "Organization"}
    names |= {"Friends of the Pond": "Organization", "Example Survey": "Organization"}
    page = anyone.view(owner.create(None, dublin_core(creators=tuple(names)), formatId=DUBLIN_CORE))
    assert {one["name"]: one["@type"] for one in page.json_ld["creator"]} == names


def test_a_numbered_list_goes_on_after_a_paragraph(owner, anyone):
    note = "<additionalInfo><markdown>1. Cut\n\nWait.\n\n2. Dry</markdown></additionalInfo>"
    page = anyone.view(owner.create(None, eml().replace(b"<coverage>", f"{note * 2}<coverage>".encode()), formatId=EML))
    assert [one.get("start") for one in page.tree.xpath("//*[@id='note-1']//ol")] == [None, "2"] * 2


def test_a_taxon_above_many_does_not_multiply_the_page(owner, anyone):
    def taxon(name, inner=""):
        return f"<taxonomicClassification><taxonRankValue>{name}</taxonRankValue>{inner}</taxonomicClassification>"

    genera = "".join(taxon(f"Genus{n}", taxon("ficta")) for n in range(200))
    taxa = taxon("Animalia", f"<commonName>animals</commonName><commonName>{'x' * 9000}</commonName>{genera}")
    content = eml().replace(b"</coverage>", f"<taxonomicCoverage>{taxa}</taxonomicCoverage></coverage>".encode())
    page = anyone.view(owner.create(None, content, formatId=EML))
    assert "Animalia (animals) › Genus199 ficta" in page.text()
    assert len(page.source) < 200_000
