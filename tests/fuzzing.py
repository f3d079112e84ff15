"""Damaged files of every format, read under a cap on time and memory. Each must give a network or our error.

`python tests/fuzzing.py FIRST LAST` reads the inputs with those numbers, and prints a line of JSON for each.
An input depends on its number alone. The caps need POSIX.
"""

import bz2
import gzip
import io
import json
import lzma
import random
import re
import signal
import subprocess
import sys
import tempfile
import traceback
import warnings
import zipfile
from functools import cache
from pathlib import Path

SECONDS, MEMORY = 10, 2 * 2**30
FIXTURES = Path(__file__).parent / "fixtures"

TEXTS = {
    "edges.csv": 'source,target,weight\na,b,1\nb,"c, d",2.5\né,a,NA\n',
    "times.tsv": "from\tto\ttime\n1\t2\t2020-01-31\n2\t3\t2020-02-01\n3\t1\t2020-02-01\n",
    "layers.csv": "i;j;layer;value\n1;2;work;1,5\n2;3;play;2\n1;3;play;3\n",
    "spaces.txt": "% sym\n# note\n4\n1 2\n2  3\n3 4\n4 1\n",
    "networkx.edgelist": "a b {'weight': 2, 'kind': 'x'}\nb c {}\n",
    "matrix.csv": ",a,b,c\na,0,1,2\nb,1,0,NA\nc,0,1,0\n",
    "matrix.dat": "0 1 0 9\n1 0 10 0\n0 11 0 1\n1 0 0 0\n",
    "table.csv": "name,x,y\na,1,0\nb,0,3\nc,1,1\n",
    "lists.txt": "a b c d\nb c\nc a d\nd\n",
    "survey.csv": "id,friend1,friend2\n1,2,3\n2,3,\n3,,\n",
    "contacts.dat": "20 1 2 A B\n20 2 3 B B\n40 3 1 B A\n60 1 3 A B\n60 4 2 A B\n80 2 1 B A\n90 3 4 B A\n",
    "muxviz.edges": "1 1 2 1 1\n2 1 3 1 2\n1 1 1 2 1\n3 2 1 2 1\n2 2 1 2 5\n",
    "flags.csv": "ego,alter,likes,helps\na,b,1,0\na,c,0,0\nb,a,1,1\nb,c,0,1\nc,a,0,0\nc,b,1,NA\n",
    "a.sif": "a pp b c\nb pd c\nd\n",
    "a.gml": 'graph [ directed 1 node [ id 1 label "a" age 3 ] node [ id 2 label "b" graphics [ x 1.5 ] ]\n'
    'edge [ source 1 target 2 weight 2 time 1 ] edge [ source 2 target 1 sign "+" time 2 ] ]',
    "a.graphml": '<?xml version="1.0" encoding="UTF-8"?><graphml><key id="w" for="edge" attr.name="weight">'
    '<default>3</default></key><key id="k" for="node" attr.name="age" attr.type="int"/>'
    '<graph edgedefault="directed"><node id="a"><data key="k">4</data></node><node id="b"/><edge source="a" '
    'target="b"><data key="w">2</data><data key="time">2020-01-31</data></edge></graph></graphml>',
    "a.gexf": '<gexf><graph defaultedgetype="directed"><attributes class="node"><attribute id="0" title="age" '
    'type="float"/></attributes><nodes><node id="1"><attvalues><attvalue for="0" value="2"/></attvalues></node>'
    '<node id="2"/></nodes><edges><edge source="1" target="2" kind="x" weight="2"/>'
    '<edge source="2" target="1" kind="y"></edge></edges></graph></gexf>',
    "a.net": '*Vertices 3\n1 "a" ic red 0.1 0.2 box\n2 b\n3 c\n*Arcs :1 "x"\n1 2 2 c Blue\n*Edgeslist :2\n2 1 3\n',
    "sides.net": "*Vertices 3 1\n*Matrix\n1 2\n",
    "a.paj": "*Network x\n*Vertices 2\n*Arcs\n1 2\n*Network y\n*Vertices 3\n*Edges\n1 3\n"
    "*Partition p\n*Vertices 3\n1\n2\n2\n*Cluster c\n1\n",
    "matrix.dl": "dl n=2 nm=2\nlabels:\na,b\nmatrix labels:\nx,y\ndata:\n0 1 0 0\n0 0 4 0",
    "edges.dl": "dl n=3 format=edgelist1\nlabels embedded\ndata:\na b 2\nb c\n",
    "sides.dl": "dl nr=2 nc=3 format=nodelist2\ndata:\n1 2 3\n2 1\n",
    "a.mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 1\n",
    "array.mtx": "%%MatrixMarket matrix array integer general\n2 2\n0\n1\n2\n0\n",
}
NODES = ["id,age,team\na,30,x\nb,41,y\nc,NA,x\né,5,y\n", "1 30 x\n2 41 y\n3 52 x\n4 63 y\n"]
NUMBERS = [
    "0",
    "-1",
    "1e308",
    "1e999",
    "-1e-320",
    "nan",
    "inf",
    "2.0",
    "0x1F",
    "٣",
    "²",
    "9" * 400,
    "9" * 5000,
]
NUMBERS += [
    str(n) for n in (65_536, 1_048_576, 19_999_999, 2**31, 2**53 + 1, 2**63 - 1, 2**63, 2**64, 10**30)
]
WORDS = [*"\"',;\t\n\r []{}<>&#%*:=+-−.\\\0\x0c\x1a\x85\xa0\u2028\ufeff", "", "NA", "yes", "time", "weight"]
WORDS += ["layer", "source", "0001-01-01", "9999-99-99", "2020-01-31T00:00+01:00", "31/01/2020", "&#0;"]
ENCODINGS = [
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "cp1252",
    "shift_jis",
    "cp037",
    "utf-7",
]
OPTIONS = [{"directed": False}, {"directed": True}, {"two_mode": True}, {"two_mode": False}, {"layer": True}]
OPTIONS += [{"layer": "y"}, {"value": "sign"}, {"value": False}, {"header": False}, {"layout": "matrix"}]
OPTIONS += [{"time": 3}, {"missing": 9}, {"encoding": "utf-16"}]


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def members_of(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@cache
def books():
    import pandas as pd
    from openpyxl import Workbook

    book, file = Workbook(), io.BytesIO()
    for row in (["from", "to", "weight"], ["a", "b", 2], ["b", 3, 0.5]):
        book.active.append(row)
    book.save(file)
    undated = members_of(file.getvalue()) | {"docProps/core.xml": b"<coreProperties/>"}
    table = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "weight": [2, 0.5]}, ["x", "y"])
    made = {"a.xlsx": zipped(undated), "a.parquet": table.to_parquet(compression=None)}
    return made | {name: (FIXTURES / name).read_bytes() for name in ("study.xls", "study.ods")}


def edited(text, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        pieces = re.findall(r"\w+|\W", text) or [""]
        i = rng.randrange(len(pieces))
        j = i + rng.randint(1, 8)
        numbers = [k for k, piece in enumerate(pieces) if piece.isdigit()] or [i]
        match rng.choice(["number"] * 4 + ["word"] * 4 + ["copy", "copy", "insert", "drop", "cut", "repeat"]):
            case "number":
                pieces[rng.choice(numbers[: rng.choice([3, None])])] = rng.choice(NUMBERS)
            case "word":
                pieces[i] = rng.choice(WORDS)
            case "copy":
                pieces[i] = rng.choice(pieces)
            case "insert":
                pieces.insert(i, rng.choice(WORDS))
            case "drop":
                del pieces[i:j]
            case "cut":
                del pieces[i:]
            case "repeat":  # Long lines, many sections and deep nesting.
                pieces[i:j] *= rng.choice([2, 30, 3000]) if len(text) < 3000 else 2
        text = "".join(pieces)
    return text


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        i = rng.randrange(len(data) + 1)
        match rng.choice(["byte", "byte", "byte", "size", "cut"]):
            case "byte":
                data[i : i + 1] = rng.randbytes(1)
            case "size":
                data[i : i + 4] = b"\xff\xff\xff\x7f"
            case "cut":
                del data[i:]
    return bytes(data)


def case(number):
    """A file's name and content, the content of any node table, and the options."""
    rng = random.Random(number)
    name = rng.choice([*TEXTS, *books()])
    options = rng.choice(OPTIONS) if rng.random() < 0.4 else {}
    options = {"layer": "y"} | options if name == "a.paj" else options
    if name in TEXTS and rng.random() < 0.1:
        return name, TEXTS[name].encode(), edited(rng.choice(NODES), rng).encode(), options
    if name in TEXTS:
        data = edited(TEXTS[name], rng).encode(
            rng.choice(ENCODINGS) if rng.random() < 0.1 else "utf-8", "replace"
        )
        if rng.random() < 0.1:
            packers = [
                lambda d: gzip.compress(d, mtime=0),
                bz2.compress,
                lzma.compress,
                lambda d: zipped({name: d}),
            ]
            data = damaged(rng.choice([*packers, bytes])(data), rng)
    elif name.endswith((".xls", ".parquet")) or rng.random() < 0.2:
        data = damaged(books()[name], rng)
    else:
        members = members_of(books()[name])
        part = rng.choice([n for n in members if re.search(r"sheet1|workbook\.xml|Strings|content\.xml", n)])
        data = zipped(members | {part: edited(members[part].decode(), rng).encode()})
    return name, data, None, options


class Overdue(BaseException):
    """No parser's `except Exception` may swallow it."""


def outcome(number, folder):
    from ppl_netmodels import NetModelsError, NetModelsWarning, Network, read_network

    name, data, nodes, options = case(number)
    (folder / name).write_bytes(data)
    (folder / "nodes").write_bytes(nodes or b"")
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)  # Processor time, so that a busy machine does not count.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", NetModelsWarning)
            assert isinstance(
                read_network(folder / name, (nodes and folder / "nodes") or None, **options), Network
            )
        return "network"
    except NetModelsError:
        return "refused"
    except (Exception, Overdue) as error:
        ours = [
            frame for frame in traceback.extract_tb(error.__traceback__) if "ppl_netmodels" in frame.filename
        ]
        place = f"{Path(ours[-1].filename).name}:{ours[-1].name}" if ours else "the result"
        return f"{type(error).__name__} in {place} ({str(error)[:60]})"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def run(first, last):
    """The outcome of each input, by its number. A crash ends the process, so another takes the rest."""
    found = {}
    while first < last:
        command = [sys.executable, __file__, str(first), str(last)]
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=120 + last - first, check=False
        )
        lines = done.stdout.splitlines()
        assert lines, done.stderr
        found |= dict(map(json.loads, lines))
        first += len(lines)
        if first < last:
            found[first], first = f"a crash with the status {done.returncode}", first + 1
    return found


def faults(found):
    return {number: result for number, result in found.items() if result not in ("network", "refused")}


if __name__ == "__main__":
    import resource

    import psutil

    from ppl_netmodels import read_network  # noqa: F401  (libraries reserve memory as they load)

    def overdue(*_):
        raise Overdue

    signal.signal(signal.SIGVTALRM, overdue)
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + MEMORY,) * 2)
    with tempfile.TemporaryDirectory() as scratch:
        for each in range(*map(int, sys.argv[1:])):
            print(json.dumps([each, outcome(each, Path(scratch))]), flush=True)
