"""DOIs: giving them out, and keeping a registrar in step with their datasets."""
