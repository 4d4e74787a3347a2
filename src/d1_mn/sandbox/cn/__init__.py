"""A small Coordinating Node. It runs as one process, so it keeps its nodes and accounts in memory too."""
