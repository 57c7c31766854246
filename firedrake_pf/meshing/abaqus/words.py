"""The keywords and parameters that we know. A deck may shorten any of them, as far as it stays clear which is meant."""

from collections.abc import Collection

#: The keywords that are read, with their parameters. Only those that could alter a mesh or a set need be listed.
PARAMETERS = {
    keyword: names.split()
    for keyword, names in {
        "node": "input nset system",
        "element": "type elset input solidelementnumbering",
        "userelement": "type nodes coordinates properties iproperties variables unsymm linear integration tensor",
        "nset": "nset elset generate instance internal unsorted",
        "elset": "elset generate instance internal unsorted",
        "surface": "name type combine internal trim property nothick nooffset maxratio scalethick filletradius",
        "include": "input",
        "instance": "name part",
        "part": "name",
        **dict.fromkeys(["endinstance", "endpart", "system"], ""),
    }.items()
}
CONSTRAINTS = (
    *("tie", "equation", "mpc", "coupling", "kinematiccoupling", "distributingcoupling", "shelltosolidcoupling"),
    *("rigidbody", "embeddedelement", "contact", "contactpair", "fastener"),
)
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
# The last two are keywords of their own, and no short forms.
KEYWORDS = (*PARAMETERS, *CONSTRAINTS, *GENERATORS, "kinematic", "distributing")


def in_full(word: str, known: Collection[str]) -> str:
    """The one known word that starts so, or else the word itself. Either is in lower case, without spaces."""
    word = "".join(word.lower().split())
    longer = [other for other in known if other.startswith(word)]
    return longer[0] if word and len(longer) == 1 else word
