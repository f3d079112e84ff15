"""Small files that are easy to misread, each with its right outcome in fixtures/faults/expected.tsv."""

import csv
import re
import warnings
from pathlib import Path

import pytest

from ppl_netmodels import NetModelsError, NetModelsWarning, read_network

FOLDER = Path(__file__).parents[1] / "fixtures" / "faults"
ROWS = list(csv.DictReader((FOLDER / "expected.tsv").read_text().splitlines(), delimiter="\t"))
#: What the message must say where a file is not read as the table has it, and the options that then read it so.
TOLD = {
    "time_first.dat": ("source='2', target='3'", {"source": 2, "target": 3, "time": 1}),
    "na_target.csv": ("missing='NA'", {"missing": "NA"}),
    "siena_codes.dat": ("layout='siena'", {"layout": "siena"}),
    "two_mode_counts.csv": ("two_mode=True", {"two_mode": True}),
    "sign_attribute.graphml": ("value=.sign", {"value": "sign"}),
    "two_networks.paj": ("one.*two.*=", None),
    "digit_rows.txt": ("no edge list", None),
    "leda.gml": ("LEDA", None),
}


def outcome(name, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NetModelsWarning)
        try:
            net = read_network(FOLDER / name, **options)
        except NetModelsError as error:
            return None, str(error)
    size = net.n_nodes + (0 if net.columns is None else len(net.columns)), net.n_links
    return size, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['file']} {row['options']}".strip())
def test_each_file_has_its_outcome(row):
    options = {name: FOLDER / file for name, file in re.findall(r"(\w+)=(\S+)", row["options"])}
    right, (size, said) = (int(row["nodes"]), int(row["links"])), outcome(row["file"], **options)
    if row["outcome"] == "read" or row["file"] not in TOLD:
        assert size == right, said
        return
    message, cure = TOLD[row["file"]]
    assert re.search(message, said) or (row["outcome"] == "read or told" and size == right)
    if cure:
        assert outcome(row["file"], **cure)[0] == right


@pytest.mark.parametrize(
    ("links", "nodes", "ids"),
    [
        ("matrix5.txt", "nodes_spaces5.txt", [1, 2, 3, 4, 5]),
        ("links4.csv", "nodes_spaces.txt", [1, 2, 3, 4]),
        ("matrix5.txt", "nodes_no_id.csv", [0, 1, 2, 3, 4]),
    ],
)
def test_node_tables_keep_their_columns(links, nodes, ids):
    table = read_network(FOLDER / links, FOLDER / nodes).nodes
    assert (table.index.tolist(), list(table), table.age.tolist()[:2]) == (ids, ["age", "office"], [31, 45])
