"""A small local Coordinating Node, and a federation around it."""
