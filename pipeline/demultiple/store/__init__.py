"""The zarr layout of surveys and results, and the records of how far each is written."""
