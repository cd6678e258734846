"""Speed only: small matrices written out entry by entry, and hints to the compiler.

Nothing here changes a result, so a reader can skip it.
"""
