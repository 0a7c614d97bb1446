"""Time this package and its peers as whole processes, and print the tables of docs/performance.md.

The exit status is 1 if this package misses a tolerance, or if the codes' answers differ.
"""

import argparse
import sys

import answers
import given_meshes
import timing

# Each part is a table: its module, and the title of its last column.
PARTS = {"answers": (answers, "Accuracy"), "meshes": (given_meshes, "Remark")}


def main() -> int:
    names = [name for part, _ in PARTS.values() for name in part.jobs("")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the Python that has the packages of peers.txt")
    parser.add_argument("--only", nargs="+", choices=[*PARTS, *names], default=list(PARTS))
    arguments = parser.parse_args()
    timing.prepare()
    passed = []
    for table, (part, last_column) in PARTS.items():
        jobs = part.jobs(arguments.python)
        chosen = [name for name in jobs if name in arguments.only or table in arguments.only]
        if chosen:
            timing.print_header(last_column)
        for name in chosen:
            try:
                job = jobs[name]()
            except FileNotFoundError as error:
                print(f"{name} is skipped, as {error.filename} is missing.", file=sys.stderr)
                continue
            passed.append(part.run(job))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
