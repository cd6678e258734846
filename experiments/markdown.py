"""Printing the experiments' results as the tables of the docs."""


def print_table(title, rows):
    """`rows` are dicts with the same keys, which become the columns."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print(f"\n### {title}\n")
    for line in lines:
        print("| " + " | ".join(map(str, line)) + " |")
