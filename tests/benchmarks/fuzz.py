"""`python tests/benchmarks/fuzz.py [INPUTS [FIRST]]` reads damaged files, and lists each kind of fault.

`fuzzing.case(number)` gives an input back.
"""

import sys
from collections import defaultdict
from importlib import import_module
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

if __name__ == "__main__":
    fuzzing = import_module("fuzzing")
    inputs = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    found, kinds = fuzzing.run(first, first + inputs), defaultdict(list)
    for number, result in found.items():
        kinds[result].append(number)
    for result, numbers in sorted(kinds.items(), key=lambda kind: -len(kind[1])):
        examples = ", ".join(f"{number} ({fuzzing.case(number)[0]})" for number in numbers[:3])
        print(f"{len(numbers):>7,}  {result}: {examples}")
    sys.exit(bool(fuzzing.faults(found)))
