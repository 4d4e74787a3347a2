from d1_mn.store.search.fields import METADATA_FORMATS

__all__ = ["METADATA_FORMATS"]
