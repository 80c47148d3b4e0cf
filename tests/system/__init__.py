"""Real processes: the wheel, the browser, the daemon, Dask, kills and the walk-throughs."""
