"""Planning work, and running it on Dask."""
