"""The networks that come with NetworkX."""

import pandas as pd

from ..network import Network


def karate() -> Network:
    import networkx as nx

    graph = nx.karate_club_graph()
    # Zachary numbers the members from 1.
    links = pd.DataFrame(
        [(a + 1, b + 1, weight) for a, b, weight in graph.edges(data="weight")],
        columns=["source", "target", "value"],
    )
    nodes = pd.DataFrame([(n + 1, club, club) for n, club in graph.nodes(data="club")])
    nodes.columns = ["node", "faction", "club"]
    # Member 9 sided with the officers, yet joined Mr. Hi's club.
    nodes.loc[nodes["node"] == 9, "faction"] = "Officer"
    return Network.from_edges(links, value="value", nodes=nodes, directed=False)


def les_miserables() -> Network:
    import networkx as nx

    return Network.from_networkx(nx.les_miserables_graph())


def southern_women() -> Network:
    import networkx as nx

    return Network.from_networkx(nx.davis_southern_women_graph(), two_mode=True)
