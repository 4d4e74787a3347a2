"""Work with the Coordinating Node and with peers."""
