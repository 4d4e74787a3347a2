import pytest

from tests.support.documents import EML, eml
from tests.support.pages import publish, publish_package, unique_word
from tests.support.rich_documents import data_table, number_column, rich_eml


def add(api, title, **facts):
    return api.create(None, eml(title, **facts), formatId=EML)


@pytest.fixture(scope="module")
def word(owner):
    word = unique_word()
    add(owner, f"{word} trout", keywords=("fish", "rivers"), creators=("Example Hatchery",), published="2020")
    add(owner, "Salmon", abstract=word, keywords=("fish",), creators=("Example Survey",), published="2021")
    add(owner, "Moss", abstract=word, keywords=("plants & algae",), creators=("Example Survey",), published="2021")
    return word


def test_the_best_match_comes_first_unless_the_newest_is_asked_for(anyone, word):
    page = anyone.search(word)
    assert page.hits[0] == f"{word} trout"
    assert f"3 datasets for {word}" in page.text()
    assert anyone.open(page.link("Newest")).hits == ["Moss", "Salmon", f"{word} trout"]


def test_facets_count_narrow_and_widen(anyone, word):
    page = anyone.search(word)
    assert set(page.texts("//*[@id='filters']//li/a")) == {
        *("fish 2", "rivers 1", "plants & algae 1", "Example Survey 2", "Example Hatchery 1", "2021 2", "2020 1")
    }
    assert anyone.open(page.link("plants & algae")).hits == ["Moss"]
    narrowed = anyone.open(anyone.open(page.link("fish 2")).link("2021 1"))
    assert narrowed.hits == ["Salmon"]
    assert sorted(anyone.open(narrowed.link("Remove Keyword")).hits) == ["Moss", "Salmon"]


def test_paging_keeps_the_search_and_repeats_nothing(owner, anyone):
    word = unique_word()
    titles = [f"Plot {number}" for number in range(23)]
    for title in titles:
        add(owner, title, keywords=(word,))
    first = anyone.search("plot", keyword=word, sort="newest")
    second = anyone.open(first.link("Next"))
    assert first.hits + second.hits == titles[::-1]
    assert "21–23 of 23 datasets" in second.text()


def test_only_current_versions_are_listed_but_an_identifier_finds_any(owner, anyone):
    word = unique_word()
    old, archived = add(owner, f"Old {word}"), add(owner, f"Archived {word}")
    owner.update(old, None, eml(f"New {word}"), formatId=EML)
    owner.at("archive", archived, "PUT")
    assert anyone.search(word).hits == [f"New {word}"]
    assert anyone.search(f" {old} ").links("//*[contains(@class, 'exact')]") == [f"/view/{old}"]


def test_file_names_are_found_in_any_case_and_unicode_form(owner, anyone):
    word = unique_word()
    names = [f"{word}[1]?{name}.csv" for name in ("Été Ёж", "E\u0301te\u0301 Е\u0308ж", "éTÉ ёЖ")]
    for name in (*names, f"{word}[1]?ete ёж.csv", f"{word}1xété ёж.csv"):
        owner.create(fileName=name)
    for typed in ("été ёж", "E\u0301TE\u0301 ЁЖ"):
        assert anyone.search(f"{word}[1]?{typed}", kind="files").hits == names[::-1]


def test_files_are_found_by_part_of_their_name(owner, anyone):
    word = unique_word()
    publish(owner, "With files", {f"2020_{word}_Flow.csv": b"a", f"{word}.txt": b"b"})
    nothing = anyone.search(f"{word} flow")
    assert "No datasets found" in nothing.text()
    assert anyone.open(nothing.link("search file names")).hits == [f"2020_{word}_Flow.csv"]
    assert anyone.search(f"{word.upper()}_", kind="files").hits == [f"2020_{word}_Flow.csv"]


def test_files_are_paged_and_a_package_without_metadata_is_among_them(owner, anyone):
    word = unique_word()
    names = [f"{word}-{number}" for number in range(21)]
    publish_package(owner, None, [owner.create(fileName=name) for name in names], fileName=f"{word}.rdf")
    first = anyone.search(word, kind="files")
    assert first.hits + anyone.open(first.link("Next")).hits == [word, *names[::-1]]
    anyone.search(word, 404, kind="files", page=3)


@pytest.mark.parametrize("kind", ["datasets", "files"])
@pytest.mark.parametrize("query", ["%22open", "a+AND+(", "title:[", "%00", "%FF%FE", "*", "%25_%5C", "-", "x+" * 400])
def test_nothing_typed_in_the_box_is_an_error(anyone, kind, query):
    assert anyone.open(f"/search?kind={kind}&q={query}&keyword={query}").title == kind.capitalize()


@pytest.mark.parametrize(
    ("name", "value"),
    [("page", "0"), ("page", "²"), ("page", "9" * 30), ("year", "MMXX"), ("sort", "x"), ("kind", "x")],
)
def test_a_bad_parameter_is_named(anyone, name, value):
    assert f"{name} must be" in anyone.search("", 400, **{name: value}).text()


def test_an_object_found_by_its_identifier_says_that_it_is_old_or_archived(owner, anyone):
    new = owner.update(old := owner.create())
    assert "Earlier version" in anyone.search(old).text()
    assert "Earlier version" not in anyone.search(new).text()
    assert owner.at("archive", new, "PUT").status_code == 200
    assert "Archived" in anyone.search(new).text()


@pytest.fixture(scope="module")
def covered(owner):
    word = unique_word()
    table = data_table("a.csv", number_column("wind_speed", "Mean over an hour"))
    add(owner, "Alps", abstract=word, begin="1990-06-01", end="1999-12-31", box=(6, 44, 14, 48), extra=table)
    add(owner, "Fiji", abstract=word, begin="2000-12-31", end="2004", box=(176, -20, -178, -15))
    add(owner, "Voyage", abstract=word, begin="2005", end="2005", box=(115, -50, 10, -40))
    owner.create(None, rich_eml(f" {word}"), formatId=EML)
    return word


@pytest.mark.parametrize(
    ("filters", "found"),
    [
        ({"from": "1999", "to": "2000"}, "Alps Fiji"),
        ({"from": "2000"}, "Fiji Voyage"),
        ({"to": "1999", "from": " "}, "Alps"),
        ({"from": "2004", "to": "2004"}, "Fiji"),
        ({"to": "0"}, ""),
        ({"taxon": "examplea"}, "Two"),
        ({"taxon": "frogs"}, "Two"),
        ({"taxon": "wind"}, ""),
        ({"column": "Wind"}, "Alps"),
        ({"column": "wind_speed", "from": "2000"}, ""),
        ({"column": "Examplea"}, ""),
        ({"region": "0,30,60,90"}, "Alps"),
        ({"region": "7, 45, 7, 45"}, "Alps"),
        ({"region": "-180,-30,-120,30"}, "Fiji"),
        ({"region": "0,-30,60,30"}, ""),
        ({"region": "-60,-90,0,-30"}, "Voyage"),
        ({"region": "20,-90,100,-30"}, ""),
        ({"region": "170,-90,-170,90"}, "Fiji Voyage"),
        ({"region": "10,0,-170,90"}, "Alps"),
    ],
)
def test_period_taxon_column_and_region(anyone, covered, filters, found):
    assert sorted(hit.split()[0] for hit in anyone.search(covered, **filters).hits) == found.split()


def test_the_map_closes_in_on_a_region_and_keeps_the_rest_of_the_search(anyone, covered):
    def square(page, name):
        [link] = page.tree.xpath("//svg/a[@aria-label=$name]/@href", name=name.replace("°", "°\xa0"))
        return anyone.open(link)

    europe = square(anyone.search(covered, to="2020"), "30°N to 90°N, 0°E to 60°E")
    assert europe.hits == square(europe, "30°N to 50°N, 0°E to 20°E").hits == ["Alps"]
    empty = square(europe, "50°N to 70°N, 20°E to 40°E")
    assert empty.hits == []
    assert len(anyone.open(empty.link("Whole world")).hits) == 3


@pytest.mark.parametrize(
    "filters",
    [{"from": "last year"}, {"to": "20245"}, *({"region": r} for r in ("1,2,3", "nan,0,1,1", "0,9,1,1", "x"))],
)
def test_a_filter_that_makes_no_sense_is_named(anyone, filters):
    assert f"{next(iter(filters))} must be" in anyone.search(status=400, **filters).text()
