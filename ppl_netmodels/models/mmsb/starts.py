"""Starting memberships for each mode, from the spectrum of the links with the pair covariates' effect taken out."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, ward
from scipy.cluster.vq import kmeans, vq

from ...fitting.choosing import graph_of
from ...fitting.fittable import Fittable
from ...fitting.job import Job
from ...fitting.labelled import MANY_GROUPS
from ...fitting.restarts import by_cavi
from ...inference.align import COLUMNS, ROWS
from ...inference.factors import Values, means
from ...inference.options import CaviOptions
from ...inference.starts import mixed_memberships, soften
from ...network.store import Store
from ...numerics.spectral import cluster, directions, singular
from ...results.interface import Data
from .factorisation import rough_coefficients
from .offsets import Coefficients
from .relations import Relations
from .symmetry import ByNode

NAMES = (ROWS.memberships, COLUMNS.memberships)
Labels = Int[np.ndarray, " node"]
# No link is made this many times heavier or lighter, or one unlikely link would take a singular vector.
_MOST_WEIGHT = 8.0
_FEW_GROUPS, _WARD_SAMPLE = 4, 1500


@dataclass(frozen=True, eq=False)
class Spectrum:
    """For each mode, its nodes' leading singular vectors and their degrees, under these pair coefficients."""

    vectors: list[Float[np.ndarray, "node rank"]]
    degrees: list[Float[np.ndarray, " node"]]
    coefficients: Coefficients
    #: In how many matrices a node meets the other mode's groups.
    views: int

    @classmethod
    def of(
        cls, relations: Relations, coefficients: Coefficients, rank: int, rng: np.random.Generator
    ) -> "Spectrum":
        matrices, store = profiles(relations, coefficients), relations.store
        vectors = []
        for matrix in matrices:
            left, right = singular(matrix, min(rank, *matrix.shape), rng)
            vectors.append(left)
            if store.n_slices == 1 and not store.one_mode:
                vectors.append(right)
                break
        views = store.n_slices * (1 + (store.one_mode and store.directed))
        return cls(vectors, [matrix.sum(1) for matrix in matrices], coefficients, views)

    def labels(
        self, sizes: tuple[int, ...], scaled: bool, rng: np.random.Generator, spare: int = 0
    ) -> list[Labels]:
        """Clusters the vectors' directions, or if `scaled` the vectors, in `spare` more dimensions than are needed."""
        labels = []
        for vectors, groups, others in zip(self.vectors, sizes, sizes[::-1], strict=True):
            # A mode with few groups leaves the other's to differ in the mixture of only so many vectors.
            points = vectors[:, : min(groups, self.views * others) + spare]
            keeps_lengths = scaled or points.shape[1] == 1
            points = points if keeps_lengths else directions(points)
            # Ward's clusters are always the same, and later starts should differ.
            labels.append(cluster(points, groups, rng) if spare > 1 else _clusters(points, groups, rng))
        return labels


def _clusters(points: Float[np.ndarray, "node rank"], groups: int, rng: np.random.Generator) -> Labels:
    """With many groups k-means joins two and splits a third, so it then starts from Ward's clusters of a sample."""
    if groups <= _FEW_GROUPS or len(points) <= groups:
        return cluster(points, groups, rng, 3)
    sample = rng.permutation(points)[: max(_WARD_SAMPLE, 20 * groups)]
    members = np.eye(groups)[fcluster(ward(sample), groups, "maxclust") - 1]
    centres = members.T @ sample / np.maximum(members.sum(0), 1)[:, None]
    return vq(points, kmeans(sample, centres)[0])[0]


def profiles(relations: Relations, coefficients: Coefficients) -> list[sparse.csr_array]:
    """Returns for each mode a row for each node with all that it sends and receives, layer beside layer."""
    store, links = relations.store, relations.links
    weights = np.clip(relations.factors(links, -coefficients), 1 / _MOST_WEIGHT, _MOST_WEIGHT)
    weights *= np.log2(1.0 + store.values)
    ends = (links.source, store.n_rows), (links.target, store.n_columns)
    sent, received = (
        sparse.csr_array((weights, (near, links.time * others + far)), (size, store.n_slices * others))
        for (near, size), (far, others) in (ends, ends[::-1])
    )
    if not store.one_mode:
        return [sent, received]
    return [sparse.hstack([sent, received], "csr") if store.directed else sent + received]


def of_one_matrix(store: Store, groups: int, rng: np.random.Generator) -> Iterator[Values]:
    """Yields the starts of the papers' own model, which settle only on the sparse path.

    Settling mixes the memberships, which is wrong if each node has one group. So there the third start of every six
    repeats the spectral one before it, raw.
    """
    memberships = np.empty(0)
    for index, guess in enumerate(mixed_memberships(store.matrix(store.links), groups, rng)):
        raw = index % 6 == 2
        memberships = memberships if raw else guess["memberships"]
        yield guess | {"sparse_memberships": memberships, "sparse_settle": np.array(not raw)}


def of_block_model(model: Fittable, data: Data, restarts: int, rng: np.random.Generator) -> Values:
    """Returns a block model's answer, whose merges and splits find groups that the spectrum blurs."""
    job = Job(model, data, rng, {"progress": False}, None)
    answer = means(by_cavi(job, CaviOptions("default", "auto", restarts, 1000, 1e-6)).posterior)
    return {name: answer[name] for name in (*NAMES, "pair_coefficients") if name in answer}


def around(
    blocks: Values, relations: Relations, corrected: bool, square: bool, rng: np.random.Generator
) -> Iterator[Values]:
    """Yields a block model's answer, nearly pure and then settled, among other starts."""
    sizes = tuple(blocks[name].shape[1] for name in NAMES if name in blocks)
    labels = {name: blocks[name].argmax(1) for name in NAMES[: len(sizes)]}
    raw, settled = (
        blocks
        | {name: soften(labels[name], size, doubt) for name, size in zip(NAMES, sizes, strict=False)}
        | {"settle": np.array(settle)}
        for doubt, settle in ((0.01, False), (0.1, True))
    )
    if square and sizes[0] > MANY_GROUPS:
        from ...inference.partitions.search import Search

        # The block model leaves spare groups empty, and mixed memberships can make use of them all.
        graph = graph_of(relations.store, corrected, relations.store.values)
        for index in count():
            if index in (1, 3):
                yield settled if index == 1 else raw
            else:
                searched = Search(graph, rng).exactly(sizes[0]).labels
                yield {"memberships": soften(searched, sizes[0]), "settle": np.array(index == 2)}
    spectral = of_spectrum(relations, sizes, corrected, rng)
    yield raw
    # A large network has only two starts.
    if not square:
        yield next(spectral)
    yield settled
    yield from spectral


def of_spectrum(
    relations: Relations, sizes: tuple[int, ...], corrected: bool, rng: np.random.Generator
) -> Iterator[Values]:
    """Yields starts without end. Settling mixes the memberships, which is wrong if each node has one group, so half do.

    A covariate that follows the groups takes their structure out with its own, so some starts ignore the covariates.
    """
    rough, spectra = rough_coefficients(relations), {}
    for index in count():
        if (ignoring := len(rough) > 0 and index % 4 in (1, 2)) not in spectra:
            spectra[ignoring] = Spectrum.of(relations, rough * (not ignoring), max(sizes) + 2, rng)
        spectrum, spare = spectra[ignoring], 0 if index < 2 else int(rng.integers(3))
        if not corrected and index % 3 == 2 and min(sizes) > 1:
            fewer = spectrum.labels(tuple(size - 1 for size in sizes), False, rng, spare)
            shares = [
                _with_quiet_group(soften(labels, size - 1), degrees, rng)
                for labels, size, degrees in zip(fewer, sizes, spectrum.degrees, strict=True)
            ]
        else:
            shares = list(
                map(soften, spectrum.labels(sizes, index % (5 if corrected else 2) == 1, rng, spare), sizes)
            )
        settle = index % 2 == 0 if corrected else index % 4 > 1
        yield dict(zip(NAMES, shares, strict=False)) | {
            "scaled_pair_coefficients": spectrum.coefficients,
            "settle": np.array(settle),
        }


def _with_quiet_group(
    shares: ByNode, degrees: Float[np.ndarray, " node"], rng: np.random.Generator
) -> ByNode:
    """Adds a group for the nodes with few links."""
    busy = np.clip(degrees / max(np.quantile(degrees, rng.uniform(0.6, 0.95)), 1), 0.05, 0.95)
    return np.column_stack([shares * busy[:, None], 1 - busy])


def resized(relations: Relations, sizes: tuple[int, ...], given: Values, rng: np.random.Generator) -> Values:
    """Returns a guess with these numbers of groups, from the rows' memberships and any of the columns'."""
    shares = [given[name] for name in NAMES[: len(sizes)] if name in given]
    if tuple(table.shape[1] for table in shares) == sizes:
        return given
    rough = rough_coefficients(relations)
    if any(table.shape[1] != size for table, size in zip(shares, sizes, strict=False)):
        spectrum = Spectrum.of(relations, rough, max(sizes) + 2, rng)
        shares = [_regrouped(*mode, rng) for mode in zip(shares, spectrum.vectors, sizes, strict=False)]
    if len(shares) < len(sizes):
        # Columns that link alike to the rows' groups belong together.
        points = np.sqrt(profiles(relations, rough)[1] @ np.kron(np.eye(relations.store.n_slices), shares[0]))
        shares.append(soften(cluster(points, sizes[1], rng, 3), sizes[1]))
    return dict(zip(NAMES, shares, strict=False))


def _regrouped(
    shares: ByNode, vectors: Float[np.ndarray, "node rank"], groups: int, rng: np.random.Generator
) -> ByNode:
    """Merges the groups that lie nearest each other, or splits the most scattered."""
    points = directions(vectors)
    while shares.shape[1] != groups:
        centres = shares.T @ points / (shares.sum(0)[:, None] + 1e-12)
        if shares.shape[1] > groups:
            gaps = np.square(centres[:, None] - centres).sum(-1) + np.diag(np.full(len(centres), np.inf))
            pair = list(np.unravel_index(gaps.argmin(), gaps.shape))
            shares = np.column_stack([np.delete(shares, pair, 1), shares[:, pair].sum(1)])
        else:
            widest = (np.square(points).sum(1) @ shares - shares.sum(0) * np.square(centres).sum(1)).argmax()
            halves, members = np.full((len(shares), 2), 0.5), shares.argmax(1) == widest
            halves[members] = soften(cluster(points[members], 2, rng, 3), 2)
            shares = np.column_stack([np.delete(shares, widest, 1), shares[:, [widest]] * halves])
    return shares
