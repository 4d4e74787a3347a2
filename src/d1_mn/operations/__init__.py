"""How the node is doing: status, doctor, readiness and metrics."""
