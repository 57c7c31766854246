"""Small Abaqus decks, and a writer that puts a mesh down in any of the ways that the format allows."""

import numpy as np

#: Two unit squares side by side.
NODES = "*Node\n1, 0, 0\n2, 1, 0\n3, 2, 0\n4, 0, 1\n5, 1, 1\n6, 2, 1\n"
QUADS = "*Element, type=CPS4R, elset=body\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
FLAT = NODES + QUADS
PART = f"*Part, name=P\n{FLAT}*Nset, nset=left\n1, 4\n*End Part\n"

_CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
CORNERS = {
    (2, 3): [(0, 0), (1, 0), (0, 1)],
    (2, 4): [corner[:2] for corner in _CUBE[:4]],
    (3, 4): [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    (3, 5): [*_CUBE[:4], (0, 0, 1)],
    (3, 6): [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1)],
    (3, 8): _CUBE,
}


def one_element(kind, dim, corners, nodes):
    """An element of unit size. Its further nodes lie far away, where they would show if they were used."""
    points = [*CORNERS[dim, corners], *[(9,) * dim] * (nodes - corners)]
    numbers = [str(number) for number in [1, *range(1, nodes + 1)]]
    rows = ",\n".join(", ".join(numbers[start : start + 16]) for start in range(0, len(numbers), 16))
    listed = "".join(f"{number}, {str(point)[1:-1]}\n" for number, point in enumerate(points, 1))
    return f"*Node\n{listed}*Element, type={kind}, elset=all\n{rows}\n"


def grid(nx, ny):
    """The points and the quadrilaterals of a rectangle of unit squares."""
    index = np.arange((nx + 1) * (ny + 1)).reshape(nx + 1, ny + 1)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)
    return np.argwhere(index >= 0).astype(float), quads


def write_at_random(folder, random, points, quads, node_set, element_set):
    """Write a deck with the sets ``nodes`` and ``cells``, and return its path."""
    node_numbers, numbers = (random.permutation(5 * len(items))[: len(items)] + 1 for items in (points, quads))

    def keyword(*words):
        case = random.choice([str, str.upper, str.lower])
        return "*" + case(words[0]) + "".join(comma(may_break=True) + case(word) for word in words[1:]) + tail()

    def comma(may_break=False):
        return random.choice([",", ", ", " ,\t", *[",\n"] * may_break])

    def tail():
        return random.choice(["", "", ",", "  ", "\n", "\n** a comment, *Node"]) + "\n"

    def row(*entries, may_break=False):
        return str(entries[0]) + "".join(comma(may_break) + str(entry) for entry in entries[1:]) + tail()

    def real(x):
        return random.choice([f"{x:.17g}", f"{x:.16e}", f"{x:.16E}".replace("E", "D")])

    def members(kind, name, chosen):
        half, text = len(chosen) // 2, ""
        for inner, part in (("one", chosen[:half]), ("other", chosen[half:])):
            if random.random() < 0.5:
                text += keyword(kind, f"{kind}={inner}", "generate") + "".join(row(n, n, 1) for n in part)
            else:
                text += keyword(kind, f"{kind}={inner}") + "".join(
                    row(*part[i : i + 5]) for i in range(0, len(part), 5)
                )
        return text + keyword(kind, f"{kind}={name}") + row("One", "OTHER")

    shift = random.normal(size=2) * random.integers(2)
    nodes = "".join(row(node_numbers[i], *map(real, points[i] - shift)) for i in random.permutation(len(points)))
    (folder / "nodes.inc").write_text(nodes)
    ways = [
        keyword("Node") + nodes,
        keyword("Node", "input=nodes.inc"),
        keyword("Node") + "*Include, input=nodes.inc\n",
    ]
    body = random.choice(ways) + keyword("Element", "type=" + random.choice(["CPS4", "CPE4RT"]))
    body += "".join(row(numbers[i], *node_numbers[quads[i]], may_break=True) for i in random.permutation(len(quads)))
    body += members("Nset", "nodes", node_numbers[node_set]) + members("Elset", "cells", numbers[element_set])
    if random.random() < 0.5:
        instance = keyword("Instance", "name=I", "part=P") + row(*map(real, shift), 0) + keyword("End Instance")
        text = keyword("Part", "name=P") + body + keyword("End Part") + keyword("Assembly") + instance
    else:
        text = keyword("System") + row(*map(real, shift), 0) + body
    text = "*Heading\nA title, with commas\n" + text + "*Step\n*Node Print\nU\n*End Step\n"
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16"])
    (folder / "deck.inp").write_bytes(text.replace("\n", random.choice(["\n", "\r\n", "\r"])).encode(encoding))
    return folder / "deck.inp"
