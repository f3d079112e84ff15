"""The networks published as R objects: statnet's for Sampson, igraph's for Enron."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..network import Network


def sampson(path: Path) -> Network:
    network = _read(path)["samplike"]
    return Network.from_edges(
        _choices(network, "nominations"), value="value", nodes=_monks(network), directed=True
    )


def sampson_over_time(path: Path) -> Network:
    networks = _read(path)
    links = pd.concat([_choices(networks[f"samplk{time}"], "score").assign(time=time) for time in (1, 2, 3)])
    return Network.from_edges(
        links, value="value", time="time", nodes=_monks(networks["samplk1"]), directed=True
    )


def enron(path: Path) -> Network:
    import rdata

    # Taking what we need from the parse tree spares converting it, which takes nearly as long as parsing.
    # An igraph object is a bare list: senders and receivers count from 0, and the attributes come ninth.
    graph = rdata.parser.parse_file(path).object.value[0].value
    (mailboxes, _, notes), (stamps, *_) = (attributes.value for attributes in graph[8].value[2:4])
    sent = pd.DataFrame({"source": graph[2].value + 1, "target": graph[3].value + 1}, dtype=np.int64)
    sent["stamp"] = _strings(stamps)
    # A message is recorded once for each copy and for each way of addressing its recipient.
    sent = sent[sent["stamp"].str.startswith("2001") & (sent["source"] != sent["target"])].drop_duplicates()
    sent["time"] = sent["stamp"].str[5:7].astype(np.int64)
    links = sent.groupby(["source", "target", "time"]).size().reset_index(name="value")
    rows = [
        (node, mailbox, *_job(note))
        for node, (mailbox, note) in enumerate(zip(_strings(mailboxes), _strings(notes), strict=True), 1)
    ]
    nodes = pd.DataFrame(rows, columns=["node", "mailbox", "title", "title_detail"])
    return Network.from_edges(links, value="value", time="time", nodes=nodes, directed=True)


def _read(path: Path) -> dict[str, Any]:
    import rdata

    # rdata warns about a class for which it has no constructor. The plain lists are all we need.
    plain: dict[Any, Any] = {"network": lambda value, _attributes: value}
    return rdata.read_rda(path, constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **plain})


def _choices(network: dict[str, Any], value: str) -> pd.DataFrame:
    # A deleted link leaves a gap in statnet's list.
    rows = [(link["outl"][0], link["inl"][0], link["atl"][value][0]) for link in network["mel"] if link]
    return pd.DataFrame(rows, columns=["source", "target", "value"]).astype(np.int64)


def _monks(network: dict[str, Any]) -> pd.DataFrame:
    labels = ("vertex.names", "group3", "group4")
    rows = [
        (node, *(str(monk[label][0]) for label in labels), int(monk["cloisterville"][0]))
        for node, monk in enumerate(network["val"], 1)
    ]
    return pd.DataFrame(rows, columns=["node", "name", "faction", "faction4", "cloisterville"])


def _strings(vector: Any) -> list[str]:
    return [(item.value or b"").decode() for item in vector.value]


def _job(note: str) -> list[Any]:
    """The title and its detail, which follows the first comma."""
    title, _, detail = note.partition(",")
    return [np.nan if part.strip() in ("", "NA") else part.strip() for part in (title, detail)]
