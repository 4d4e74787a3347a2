"""Resource maps, science metadata and BagIt."""
