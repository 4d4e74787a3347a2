"""Search requests: their fields, their conditions, and Solr's way of writing them and their answers."""
