"""The files of a Zarr 3 group whose arrays are one chunk each.

The zarr package takes longer to import, and to make such a group, than a sheet takes to read. Tests hold these files
to its own.
"""

import json
from typing import Any, NamedTuple

import numpy as np

BLOCK_BYTES = 2**18  # compresses a third sooner than in Blosc's own smaller blocks, and by 6% more
BLOSC = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle", "blocksize": BLOCK_BYTES}


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray  # contiguous and little-endian
    attributes: dict[str, Any]


def _described(variable: Variable) -> dict[str, Any]:
    dimensions, values, attributes = variable
    order = {"configuration": {"endian": "little"}} if values.itemsize > 1 else {}
    return {
        "shape": values.shape,
        "data_type": values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": values.shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": values.dtype.type(0).item(),
        "codecs": [
            {"name": "bytes", **order},
            {"name": "blosc", "configuration": {"typesize": values.itemsize, **BLOSC}},
        ],
        "attributes": attributes,
        "dimension_names": dimensions,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def chunk_name(array: str, axes: int) -> str:
    return f"{array}/c" + ".0" * axes


def group_files(variables: dict[str, Variable], attributes: dict[str, Any]) -> dict[str, bytes]:
    """The contents of a group's files, by their names within it.

    Quotas count files, so its arrays are described only in its own metadata.
    """
    from numcodecs import blosc

    arrays = {name: _described(variable) for name, variable in variables.items()}
    listed = {"kind": "inline", "must_understand": False, "metadata": arrays}
    group = {"attributes": attributes, "zarr_format": 3, "consolidated_metadata": listed, "node_type": "group"}
    files = {"zarr.json": json.dumps(group).encode()}
    blosc.use_threads = False  # Dask supplies the parallelism
    codec = blosc.Blosc("zstd", 1, blosc.Blosc.SHUFFLE, BLOCK_BYTES)
    for name, (_, values, _) in variables.items():
        files[chunk_name(name, values.ndim)] = codec.encode(values)
    return files
