"""Many objects in one call: published or edited all or nothing, or read together."""
