"""Create, update, edit, archive and delete."""
