"""HTTP: one router per DataONE API."""
