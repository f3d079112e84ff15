"""Where the published files live, each at a fixed commit, and which data set needs which."""

from typing import NamedTuple


class Source(NamedTuple):
    url: str
    sha256: str


#: By folder on GitHub, as owner/repository/commit/path, each file's SHA-256 hash.
_FOLDERS = {
    "jstats1702/redes-sociales-2022-2/3d233972985f60bec1e361d6b4c1653b20d46bd9/LazegaLawyers": {
        "ELfriend.dat": "22377bf5ee45034f02c64d09003c437b1ef7ec38525556dd3545e7fd308d83d2",
        "ELadv.dat": "16c712d02ca8bfa34bc2d55fa997f111de3d565833cdef801b629138a5ec8b45",
        "ELwork.dat": "1a1096c3ceb50f5161e8301a988f192d461050996f8d7bbcb540ab2a261c369e",
        "ELattr.dat": "f39032236a61cf9ff06763d0d720a4dfcabed91167b4d23cfca69e33be4fc64b",
    },
    "cran/ergm/28c9458913ee2370d811e1505705ec29c3fef1a6/data": {
        "sampson.RData": "acf2c01e38c2cca0b930a34aaac024f194d8021ff51e30a0abaf1ded3133bc4f",
        "samplk.RData": "12103eaf5615b2ea1cf604b4d53d918456526f0e131c602276af7b53da6f4a6d",
    },
    "mcrovella/CS506-Computational-Tools-for-Data-Science/ff8bee41cfe3c45c6b2f21e89b991bb425152f92/data": {
        "football.gml": "48bc58e19bf674cc9064e60fe7128f0b95a908e684fed575178f1388ac34e949",
    },
    "gephi/gephi-toolkit-demos/73507a7f7110e6584201fde34c7a1ac5a344cc9a"
    "/src/main/resources/org/gephi/toolkit/demos": {
        "polblogs.gml": "bd83e3dd2397a57d2252cc212524c21fee6708663136898d4ace523224bdc632",
    },
    "cran/igraphdata/deedc8a65d0f789342a17f3b06a356b50a99c4d6/data": {
        "enron.rda": "f07453c8f09e1ecac2bf6a1fff9477b4d4b854308e74b950d50c069cc8c1b286",
    },
    "thanospappas/ESl/1ff83d069131388b0d4a2f8f195ca90a2e5006f9/datasets": {
        "soc-sign-epinions.txt.gz": "214513a32f1375695ceab7d7581e463ebe44daa573492de699b0c5d1cf3dde60",
    },
    "Starkiller13/LFN_project/afdf7f1e69d824f6044380969559fec91cfeee13/data": {
        "soc-sign-bitcoinotc.csv.gz": "6424ac981dad3a019f697fc1b9fcd85c19d8d9f039797758e9ffb6fea100c373",
    },
}
SOURCES = {
    file: Source(f"https://raw.githubusercontent.com/{folder}/{file}", sha256)
    for folder, files in _FOLDERS.items()
    for file, sha256 in files.items()
}

LAZEGA_RELATIONS = {"friendship": "ELfriend.dat", "advice": "ELadv.dat", "cowork": "ELwork.dat"}

FILES: dict[str, tuple[str, ...]] = {
    "karate": (),
    "les_miserables": (),
    "southern_women": (),
    "lazega": (*LAZEGA_RELATIONS.values(), "ELattr.dat"),
    "sampson": ("sampson.RData",),
    "sampson_over_time": ("samplk.RData",),
    "football": ("football.gml",),
    "polblogs": ("polblogs.gml",),
    "enron": ("enron.rda",),
    "epinions": ("soc-sign-epinions.txt.gz",),
    "bitcoin_otc": ("soc-sign-bitcoinotc.csv.gz",),
}
