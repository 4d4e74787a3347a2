"""The client commands' work: publishing to, fetching from and sharing on any Member Node."""
