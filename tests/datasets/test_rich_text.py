"""DocBook, Markdown and HTML in metadata."""

import json
from xml.sax.saxutils import escape

import pytest
from hypothesis import given
from hypothesis import strategies as st

from d1_mn.datasets.description import Description
from d1_mn.datasets.links import safe_address
from d1_mn.datasets.rich_text import INLINE
from d1_mn.datasets.science.extraction import extract
from tests.support.documents import datacite, dublin_core, eml, fgdc, iso


def in_eml(abstract, title="t"):
    return extract(
        f"<eml><dataset><title>{title}</title><abstract>{abstract}</abstract></dataset></eml>".encode()
    ).description


def sketch(nodes):
    return "".join(
        node if isinstance(node, str) else f"{node.tag}{f'={node.link}' if node.link else ''}[{sketch(node.children)}]"
        for node in nodes
    )


@pytest.mark.parametrize(
    ("written", "structure", "plain"),
    [
        (
            "<para>m<superscript>-2</superscript>, e<superscript>kt</superscript>, T<subscript>max</subscript></para>",
            "p[msup[-2], esup[kt], Tsub[max]]",
            "m⁻², e^(kt), T_max",
        ),
        (
            "<section><title>Sites</title><para>Two:<itemizedlist><listitem><para>a</para></listitem>\n"
            "<listitem><para>b</para></listitem></itemizedlist>only.</para></section>",
            "heading[Sites]p[Two:]ul[li[p[a]]li[p[b]]]p[only.]",
            "Sites\n\nTwo:\n\na\n\nb\n\nonly.",
        ),
        ("<para><literalLayout>a  b\nc</literalLayout></para>", "pre[a  b\nc]", "a b\n\nc"),
        ("<para>One\n <!-- c -->\n sentence.\n\n Two.</para>", "p[One sentence.]p[Two.]", "One sentence.\n\nTwo."),
        ("<para>A\n <value>B</value>\n <value>C</value>\n D</para>", "p[A D]", "A D"),
        (
            '<para><value xml:lang="en">A </value><value xml:lang="es">B </value><emphasis>x</emphasis></para>',
            "p[A em[x]]",
            "A x",
        ),
        ('<para xml:lang="es"><value xml:lang="en">A</value><value xml:lang="es">B</value></para>', "p[B]", "B"),
        (
            '<para><ulink url="https://example.org/a"/></para>',
            "p[a=https://example.org/a[https://example.org/a]]",
            "https://example.org/a",
        ),
        ('<para><ulink url=" JavaScript:go()"><citetitle>here</citetitle></ulink></para>', "p[here]", "here"),
        (
            "See http://example.org/a_(b).",
            "p[See a=http://example.org/a_(b)[http://example.org/a_(b)].]",
            "See http://example.org/a_(b).",
        ),
        (
            "<markdown>\n    | a | b |\n    |---|---|\n    | 1 | *2* |\n\n"
            "    [doc][1] &lt;NA>\n\n    [1]: doi:10.5072/a\n  </markdown>",
            "table[tr[th[a]th[b]]tr[td[1]td[em[2]]]]p[a=https://doi.org/10.5072/a[doc] <NA>]",
            "a | b\n\n1 | 2\n\ndoc (https://doi.org/10.5072/a) <NA>",
        ),
        (
            "<markdown>![map](https://example.org/m.png) 10&lt;sup>6&lt;/sup>&lt;script>go()&lt;/script></markdown>",
            "p[a=https://example.org/m.png[map] 10sup[6]]",
            "map (https://example.org/m.png) 10⁶",
        ),
        (escape('<a href="java&#9;script:go()" onclick="go()">x</a><br>y'), "p[xbr[]y]", "x\n\ny"),
        ("&lt;i>a&lt;/i><br/>R&amp;D&amp;nbsp;&lt; 5", "p[em[a]br[]R&D < 5]", "a\n\nR&D < 5"),
        (escape(escape("<p>a &amp; b</p>")), "p[a & b]", "a & b"),
        *(
            (escape(text), f"p[{text}]", text)
            for text in ("a <b and c> d, p<0.05", "2*3*4 a_b_c", "R&D; x&copy=1 &notes;")
        ),
    ],
)
def test_structure_and_plain_text(written, structure, plain):
    about = in_eml(written)
    assert (sketch(about.details.abstract), about.abstract) == (structure, plain)


def json_ld(title, abstract):
    return json.dumps({"@type": "Dataset", "name": title, "description": abstract}).encode()


@pytest.mark.parametrize("standard", [eml, iso, fgdc, dublin_core, datacite, json_ld])
def test_html_is_read_in_every_standard(standard):
    abstract = '<p>10<sup>6</sup>&nbsp;cells</p><ul><li><a href="https://example.org/a">More</a></li></ul>'
    about = extract(standard("<i>Examplea</i> &amp; CO<sub>2</sub>", abstract=abstract)).description
    assert (about.title, about.abstract) == ("Examplea & CO₂", "10⁶ cells\n\nMore (https://example.org/a)")


@pytest.mark.parametrize(
    "address",
    ["javascript:go()", "data:text/html,a", "//example.org", "/a", "http:/a", "https://a\nb", "file:///a", ""],
)
def test_only_harmless_addresses_pass(address):
    assert safe_address(address) is None


def walk(nodes, parent=None):
    for node in nodes:
        if not isinstance(node, str):
            yield parent, node
            yield from walk(node.children, node.tag)


PIECES = [
    *(
        f"<{slash}{tag}>"
        for slash in ("", "/")
        for tag in ("p", "b", "ul", "li", "table", "tr", "td", "h1", "pre", "svg")
    ),
    *(
        '<a href="javascript:go()">',
        '<a href="https://example.org">',
        "</a>",
        "[a](data:x)",
        "<!--",
        "x",
        "\n\n",
        "- ",
        "> ",
        "&#0;",
    ),
]


@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join), st.sampled_from(["para", "markdown"]))
def test_any_markup_gives_a_sound_tree(text, tag):
    about = in_eml(f"<{tag}>{escape(text)}</{tag}>")
    assert Description.from_json(about.to_json(), about.packed_details()) == about
    for parent, node in walk(about.details.abstract):
        assert node.link in (None, "https://example.org")
        assert (node.tag in INLINE) == (parent in (*INLINE, "p", "heading", "td", "th"))
        assert (node.tag == "li", node.tag == "tr") == (parent in ("ul", "ol"), parent == "table")


@pytest.mark.parametrize(
    "text",
    [
        "<emphasis>" * 240 + "deep" + "</emphasis>" * 240,
        "<itemizedlist><listitem>" * 120 + "deep" + "</listitem></itemizedlist>" * 120,
        escape("<ul><li>" * 100 + "deep</li>"),
        f"<markdown>{'deep ' * 100_000}</markdown>",
    ],
    ids=["inline", "lists", "html", "long"],
)
def test_deep_or_long_text_is_kept_within_what_can_be_stored(text):
    about = in_eml(text)
    assert about.abstract.startswith("deep")
    assert len(sketch(about.details.abstract)) < 100_010
    assert Description.from_json(about.to_json(), about.packed_details()) == about


@pytest.mark.parametrize(
    ("pasted", "paragraphs"),
    [
        ("<p class='a'>One", ["One"]),
        ("<jats:p>Of <jats:italic>clay</jats:italic>, 10<jats:sup>6</jats:sup></jats:p>", ["Of clay, 10⁶"]),
        ("<mark>Wet</mark> clay", ["Wet clay"]),
        ("Sites:\n- North\n- South", ["Sites:", "- North", "- South"]),
        ("Steps:\n 3. Cut\n 4. Dry", ["Steps:", "3. Cut", "4. Dry"]),
        ("From the north\n- or so it seems.", ["From the north - or so it seems."]),
        ("# Sites\n\nTwo *ponds*", ["Sites", "Two ponds"]),
        ("| a | b |\n|---|---|\n| 1 | 2 |", ["a | b", "1 | 2"]),
        ("## Sites\n\n<b>Two</b>\n\n- a\n- b", ["Sites", "Two", "a", "b"]),
        ("**Plots** of 5*3*2 m", ["Plots of 5*3*2 m"]),
    ],
)
def test_pasted_markup_and_lists_are_read_in_every_standard(pasted, paragraphs):
    for write in (eml, iso, fgdc, dublin_core, datacite):
        assert extract(write(abstract=pasted)).description.abstract.split("\n\n") == paragraphs


def test_html_is_read_in_a_keyword_and_a_literal_layout():
    about = extract(eml(keywords=("<i>Examplea</i>", "R&amp;D", "a < b & c"))).description
    assert about.keywords == ("Examplea", "R&D", "a < b & c")
    pasted = escape('See <A HREF="https://example.org/a">this</A>.')
    assert (
        in_eml(f"<para><literalLayout>{pasted}</literalLayout></para>").abstract == "See this (https://example.org/a)."
    )


def test_blank_lines_around_a_translation_end_no_paragraph():
    assert in_eml("<para>The frog\n\n<value>La rana</value>\n\nExamplea</para>").abstract == "The frog Examplea"
