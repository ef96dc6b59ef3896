"""Files as people save them, read by content.

`cells` opens a file, `layouts` finds what its cells mean, and `routing` maps that to the raw tables.
"""
