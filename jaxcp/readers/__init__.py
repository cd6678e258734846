"""From files and tables to `Activities`. Nothing here imports JAX."""
