import pytest
from hypothesis import given
from hypothesis import strategies as st

from d1_mn.protocol.subjects import canonical_subject, distinguished_name, node_principal

# What OpenJDK 17 gives for new X500Principal(name).getName(RFC2253); None where it throws.
AS_JAVA_WRITES = [
    ("CN=reader,DC=example,DC=org", "CN=reader,DC=example,DC=org"),
    ("cn=reader, dc=example, dc=org", "CN=reader,DC=example,DC=org"),
    (" CN = reader ; DC = org ", "CN=reader,DC=org"),
    ("CN=Reader,DC=org", "CN=Reader,DC=org"),
    ("CN=a  b,O=x", "CN=a  b,O=x"),
    ('CN="a, b",O=x', "CN=a\\, b,O=x"),
    ("CN=a\\, b,O=x", "CN=a\\, b,O=x"),
    ("CN=a\\2C b", "CN=a\\, b"),
    ("CN=caf\\C3\\A9", "CN=café"),
    ("CN=café", "CN=café"),
    ("CN=数据", "CN=数据"),
    ("CN=a+UID=b,DC=org", "CN=a+UID=b,DC=org"),
    ("UID=b+CN=a,DC=org", "UID=b+CN=a,DC=org"),
    ("OU=b + CN=a", "OU=b+CN=a"),
    ("CN=a=b", "CN=a\\=b"),
    ("CN=a#b", "CN=a\\#b"),
    ("CN=\\#a", "CN=\\#a"),
    ("CN=#a", None),
    ("CN=#0c0161", "CN=a"),
    ("CN=#130161", "CN=a"),
    ("2.5.4.3=a", "CN=a"),
    ("OID.2.5.4.3=a", "CN=a"),
    ("oid.2.5.4.3=a", "CN=a"),
    ("EMAILADDRESS=desk@example.org,CN=a", "1.2.840.113549.1.9.1=#16106465736b406578616d706c652e6f7267,CN=a"),
    ("email=desk@example.org", "1.2.840.113549.1.9.1=#16106465736b406578616d706c652e6f7267"),
    ("emailAddress=desk@example.org", "1.2.840.113549.1.9.1=#16106465736b406578616d706c652e6f7267"),
    ("E=desk@example.org", None),
    ("SN=a", None),
    ("SURNAME=a", "2.5.4.4=#130161"),
    ("SERIALNUMBER=12", "2.5.4.5=#13023132"),
    ("T=é", "2.5.4.12=#0c02c3a9"),
    ("S=CA", "ST=CA"),
    ("GIVENNAME=a_b", "2.5.4.42=#0c03615f62"),
    ("1.2.3.4=abc", "1.2.3.4=#1303616263"),
    ("1.2.3.4=#0c03616263", "1.2.3.4=#0c03616263"),
    ("CN=\\ a\\ ", "CN=\\ a\\ "),
    ('CN=" a "', "CN=a"),
    ("CN=", "CN="),
    ("CN=,O=x", "CN=,O=x"),
    ("CN=a,", None),
    ("CN=a,,O=b", None),
    (",CN=a", None),
    ("CN=a<b", None),
    ('CN=a"b', None),
    ('CN=a\\"b', 'CN=a\\"b'),
    ("CN=a\\\\b", "CN=a\\\\b"),
    ("CN=a\\b", None),
    ("CN=a\\xb", None),
    ("CN=a\\", None),
    ("C=USA", "C=USA"),
    ("STREET=1 Main", "STREET=1 Main"),
    ("L=x,ST=y", "L=x,ST=y"),
    ("UID=a,o=b", "UID=a,O=b"),
    ("public", None),
    ("http://orcid.org/0000-0000-0000-000X", None),
    ("https://example.org/?a=b", None),
    ("/DC=org/CN=a", None),
    ("CN=urn:node:X,DC=dataone,DC=org", "CN=urn:node:X,DC=dataone,DC=org"),
    ("CN=a\tb", "CN=a\tb"),
    ("CN=a,\nO=b", "CN=a,O=b"),
    ("CN=a;O=b", "CN=a,O=b"),
    ("CN=a\\20", "CN=a\\ "),
    ("CN=\\20a", "CN=\\ a"),
    ("CN=a\\00b", "CN=a\\00b"),
    ("CN=#020101", "CN=#020101"),
    ("DNQ=a", "2.5.4.46=#130161"),
    ("CN=a+", None),
    ("FOO=a", None),
    ("CN=a\\+b", "CN=a\\+b"),
    ('CN="a"b', None),
    ("CN=a>", None),
]


@pytest.mark.parametrize(("name", "standard"), AS_JAVA_WRITES)
def test_names_take_javas_form(name, standard):
    assert distinguished_name(name) == standard


@pytest.mark.parametrize(("one", "other"), [("DC=é", "DC=è"), ("EMAIL=é", "EMAIL=è"), (r"CN=a\\+O=b", r"CN=a\\+O=c")])
def test_different_names_stay_apart_where_java_loses_characters(one, other):
    assert canonical_subject(one) != canonical_subject(other)


@pytest.mark.parametrize("subject", ["public", "Public", "https://example.org/?a=b", "FOO = a"])
def test_other_subjects_compare_as_they_stand(subject):
    assert canonical_subject(subject) == subject


@given(st.lists(st.sampled_from(["CN=", "o =", "1.2=", *' ,;+"#\\aé', "\\ ", "\\41", "0c0161"])).map("".join))
def test_the_standard_form_is_stable_and_never_a_nodes_principal(subject):
    if standard := distinguished_name(subject):
        assert distinguished_name(standard) == standard
    assert canonical_subject(node_principal(subject)) != node_principal(subject)
