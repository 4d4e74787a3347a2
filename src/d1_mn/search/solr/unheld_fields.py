"""Fields of DataONE's own index that this one does not hold.

Clients list them in `fl` along with those they need, whatever the node. There they are left out of the documents and
named in the reply's header. Anywhere else they would change which objects match, and are refused.
"""

import re

_UNHELD = re.compile(
    r"""
    prov_\w+ | sem_\w+ | geohash_[1-9] | service[A-Z]\w+ | read_count_i | _version_
    | attribute(Name|Label|Description|Unit)? | author(GivenName|SurName|LastName)(Sort)? | award(Number|Title)
    | fund(ing|erName|erIdentifier) | (read|write|change)Permission | (blocked|preferred)ReplicationMN
    | replica(MN|VerifiedDate|tionAllowed|tionStatus) | numberReplicas | serialVersion | mediaTypeProperty
    | kingdom | phylum | class | order | family | genus | species | scientificName
    | is(Authorized|Service|Spatial|PartOf) | hasPart | label | logo | collectionQuery | noBoundingBox
    | datePublished | updateDate | dataUrl | webUrl | ogcUrl | fileID | edition | decade | geoform | presentationCat
    | contactOrganization | relatedOrganizations | investigator | originator | project | purpose
    | site | LTERSite | placeKey | namedLocation | gcmdKeyword | keyConcept | parameter | sensor | source | term | topic
    """,
    re.VERBOSE,
)


def is_unheld(name: str) -> bool:
    return _UNHELD.fullmatch(name) is not None
