"""How much datasets are used."""
