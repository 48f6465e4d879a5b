"""Simulated text tables that are long enough to be cut in blocks, with the faults and habits of real ones."""

import random

AWKWARD = [
    *("", " ", "NA", "#", "#7", "#N/A", "#REF!", "none", "Total", "a b", " a", "a ", "A", "é"),
    *("1,5", "1.234", "1,234", "01", "1.0", "1e-3", "20-22", "-", "\\", "'"),
    *("\u00a0a", "鱼", "\x0b", "a\tb", "x" * 8, "x" * 9, "x" * 16 + "y", "z" * 70),
    *('""', '"a"', '" a "', ' "a"', '  "a"', '"a" ', '"a""b"', '""""', '"1,5"', '"a;b|c\td"', '"a"b', '5"', 'a"b"'),
]  # fmt: skip
BREAKING = ['"', '"two\nlines"', '"a\n1,2,a,b\nb"', '"left open', '"\n\n"']


def long_file(seed):
    """A file's bytes, and the options to read it with."""
    rng = random.Random(seed)

    def now_and_then(chance=0.15):
        return rng.random() < chance

    separator, mark, quote = rng.choice(",,;\t| "), rng.choice("..,"), rng.choice(["", "", '"'])
    header = ["haul", "length", "gear", "note"]
    rows = []
    for i in range(rng.randint(310, 380)):
        length = f"{rng.uniform(10, 40):.1f}".replace(".", "." if separator == "," else mark)
        rows.append(
            [str(i // 40), length, f"{quote}{rng.choice('ab')}{quote}", rng.choice(["day", "night", "dusk_or_dawn"])]
        )

    def somewhere():
        return rng.choice([rng.randrange(len(rows)), rng.randrange(300, len(rows)), len(rows) - 1])

    for _ in range(rng.choice([0, 1, 3, 20])):
        rows[somewhere()][rng.choice([3] * 12 + [0, 1, 2])] = rng.choice(AWKWARD)
    if now_and_then():
        rows[somewhere()][3] = rng.choice(BREAKING)
    if now_and_then():
        rows = [[str(i + 1 if now_and_then(0.999) else 1), *row] for i, row in enumerate(rows)]
    elif now_and_then():
        rows = [[*row, "stray" if now_and_then(0.002) else ""] for row in rows]
    elif now_and_then():
        rows[305:] = [[*row, "", ""] for row in rows[305:]]
    elif now_and_then(0.05):
        rows[305:] = [row[:3] for row in rows[305:]]
    blanks = [""] * (len(rows[0]) - 1)
    for odd in (
        [],
        header,
        ["# a remark"],
        ["# a remark", *blanks],
        ["#", *rows[0][1:]],
        ["", *blanks],
        ["#7", "1", "a"],
    ):
        if now_and_then():
            rows.insert(somewhere(), odd)
    for last in (["Total", *blanks], ["Measured on deck", *blanks], ["Source: simulated"]):
        if now_and_then(0.1):
            rows.append(last)
    options = {"names": header} if now_and_then(0.1) else {}
    top = [["Trial of 2020"]] * now_and_then() + [header] * (not options) + [["no", "cm", "-", "-"]] * now_and_then(0.1)
    joint, newline = separator + " " * now_and_then(), rng.choice(["\n", "\n", "\r\n", "\r", "\r\r\n"])
    text = f"sep={separator}\n" * now_and_then(0.05) + newline.join(joint.join(row) for row in top + rows)
    text += rng.choice(["", newline, newline * 2, newline + "\x1a"])
    return text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]), "replace"), options
