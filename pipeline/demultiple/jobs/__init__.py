"""The commands as functions: each plans Dask tasks over files and stores, and sees them through."""
