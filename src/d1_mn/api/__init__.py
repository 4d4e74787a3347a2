"""The routes: one router for each DataONE API or extension."""
