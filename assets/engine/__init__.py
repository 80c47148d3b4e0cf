"""A project, the versions and staleness of its blocks, updates, scratch reruns and Dask."""
