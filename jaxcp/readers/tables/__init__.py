"""Making sense of a table's cells, whatever file they came from."""
