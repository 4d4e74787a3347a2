"""The pages for depositing a dataset, and for its owner to share and archive it."""
