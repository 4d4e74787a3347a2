from d1_mn.protocol.formats import METADATA_FORMATS

__all__ = ["METADATA_FORMATS"]
