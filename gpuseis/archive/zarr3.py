"""The files of a Zarr 3 group whose arrays are one chunk each.

The zarr package describes each array, once for each shape. To have it write each group would add a fifth to a sheet's
time.
"""

import json
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

METADATA = "zarr.json"
BLOCK_BYTES = 2**18  # compresses a third sooner than in Blosc's own smaller blocks, and by 6% more
BLOSC: dict[str, Any] = {"cname": "zstd", "clevel": 1, "blocksize": BLOCK_BYTES}


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray  # contiguous and little-endian
    attributes: dict[str, Any]


@lru_cache(maxsize=1024)
def _described(dimensions: tuple[str, ...], shape: tuple[int, ...], dtype: np.dtype) -> dict[str, Any]:
    import zarr
    from zarr.codecs import BloscCodec

    files: dict[str, Any] = {}
    zarr.create_array(
        files,  # type: ignore[arg-type]
        shape=shape,
        chunks=shape,
        dtype=dtype,
        dimension_names=dimensions,
        chunk_key_encoding={"name": "default", "separator": "."},
        compressors=BloscCodec(shuffle="shuffle", typesize=dtype.itemsize, **BLOSC),
    )
    return json.loads(files[METADATA].to_bytes())


def chunk_name(array: str, axes: int) -> str:
    return f"{array}/c" + ".0" * axes


def chunk_files(variables: dict[str, Variable]) -> dict[str, bytes]:
    """The contents of the arrays' chunks, by their names within the group."""
    from numcodecs import blosc

    blosc.use_threads = False  # Dask supplies the parallelism
    codec = blosc.Blosc(shuffle=blosc.Blosc.SHUFFLE, **BLOSC)
    return {chunk_name(name, values.ndim): codec.encode(values) for name, (_, values, _) in variables.items()}


def metadata_files(variables: dict[str, Variable], attributes: dict[str, Any]) -> dict[str, bytes]:
    """Likewise, the metadata of the group and of each array. The group's repeats them all, so one read opens it."""
    arrays = {
        name: _described(dimensions, values.shape, values.dtype) | {"attributes": own}
        for name, (dimensions, values, own) in variables.items()
    }
    listed = {"kind": "inline", "must_understand": False, "metadata": arrays}
    group = {"attributes": attributes, "zarr_format": 3, "consolidated_metadata": listed, "node_type": "group"}
    return {METADATA: json.dumps(group).encode(), **array_files(group)}


def array_files(group: dict[str, Any]) -> dict[str, bytes]:
    """Each array's own metadata, from that of its group."""
    arrays = group["consolidated_metadata"]["metadata"]
    return {f"{name}/{METADATA}": json.dumps(described).encode() for name, described in arrays.items()}
