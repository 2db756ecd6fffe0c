"""One method over many scenes, here or on a Dask cluster."""
