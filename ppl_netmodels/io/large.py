"""Quick ways to split a large, regular table. Each gives None where the general way is needed."""

import io

import numpy as np
import pandas as pd
from jaxtyping import Int

_LEAST_BYTES = 100_000
_LONGEST_CELL = 128
_KEPT_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
Places = Int[np.ndarray, " row"]


def split(data: bytes, start: int, separator: str, width: int) -> pd.DataFrame | None:
    """The rows from the byte `start` on: integers if all cells are, else categoricals of text."""
    if len(data) - start < _LEAST_BYTES:
        return None
    rows = _integers(data, start, separator, width)
    return _categories(data[start:], separator, width) if rows is None else rows


def _integers(data: bytes, start: int, separator: str, width: int) -> pd.DataFrame | None:
    if not _is_plain(data, start, separator):
        return None
    body = io.BytesIO(data)
    body.seek(start)
    try:
        rows = pd.read_csv(body, sep=separator, header=None, dtype=np.int64, na_filter=False)
    except (ValueError, OverflowError):
        return None
    return rows if rows.shape[1] == width and (rows.dtypes == np.int64).all() else None


def _is_plain(data: bytes, first: int, separator: str) -> bool:
    """Whether there are only integers, and none is spelled as 007 or -0."""
    allowed = f"0123456789-\n{separator}".encode()
    for start in range(first - 1, len(data), 2**18):  # pieces that fit the processor's cache
        piece = data[start : start + 2**18 + 2]
        codes = np.frombuffer(piece, np.uint8)
        digit = codes - np.uint8(ord("0")) < 10
        padded = ~digit[:-2] & (codes[1:-1] == ord("0")) & digit[2:]
        if piece.translate(None, allowed) or padded.any() or (b"-" in piece and b"-0" in piece):
            return False
    return True


def _categories(body: bytes, separator: str, width: int) -> pd.DataFrame | None:
    """Only distinct cells become Python strings, which is where the time would go."""
    body = b"".join([body.strip(b"\n"), b"\n", bytes(_LONGEST_CELL + 8)])
    codes = np.frombuffer(body, np.uint8)
    stops = np.flatnonzero((codes == ord(separator)) | (codes == ord("\n")))
    pattern = np.frombuffer(f"{separator * (width - 1)}\n".encode(), np.uint8)
    if len(stops) % width or (codes[stops].reshape(-1, width) != pattern).any():
        return None
    starts = np.concatenate([[0], stops[:-1] + 1])
    if b'"' in body:
        quoted = (codes[starts] == ord('"')) & (codes[stops - 1] == ord('"')) & (stops - starts > 1)
        if 2 * quoted.sum() != body.count(b'"'):
            return None
        starts, stops = starts + quoted, stops - quoted
    starts, lengths = starts.reshape(-1, width), (stops - starts).reshape(-1, width)
    if lengths.max() > _LONGEST_CELL:
        return None
    if not lengths.all() and (separator == " " or not lengths.any(axis=1).all()):
        return None
    columns = [_column(body, starts[:, place].copy(), lengths[:, place].copy()) for place in range(width)]
    return None if any(column is None for column in columns) else pd.DataFrame(dict(enumerate(columns)))


def _column(body: bytes, starts: Places, lengths: Places) -> pd.Categorical | None:
    """Cells are hashed eight bytes at a time. None if two that differ share a hash."""
    eights = np.ndarray(len(body) - 7, "<u8", body, strides=(1,))
    words = [
        eights[starts + offset] & _KEPT_BYTES.take(lengths - offset, mode="clip")
        for offset in range(0, max(lengths.max(), 1), 8)
    ]
    hashes = words[0]
    for word in words[1:]:
        hashes = hashes * _MIXER
        hashes = (hashes ^ (hashes >> np.uint64(29))) + word
    codes, distinct = pd.factorize(hashes, size_hint=2**16)
    example = np.empty(len(distinct), np.intp)
    example[codes] = np.arange(len(codes))
    kept = [word[example] for word in words]
    # Given the later words, the hash fixes the first.
    if any((own[codes] != word).any() for own, word in zip(kept[1:], words[1:], strict=True)):
        return None
    texts = np.column_stack(kept).astype("<u8").view(f"S{8 * len(words)}").ravel().tolist()
    categories = pd.Index(b"\n".join(texts).decode().split("\n"), dtype=object)
    return pd.Categorical.from_codes(codes, categories, validate=False)
