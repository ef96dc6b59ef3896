"""Files as people save them, read by content.

`cells` opens a file, `layouts` finds what its cells mean, `routing` decides what can be loaded, and
`assembly` makes the raw tables' rows. What a file does not say is gathered in `advice`, and asked for at once.
"""
