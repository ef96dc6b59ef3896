"""Files as people save them, read by content.

`understanding` opens a file with `cells`, finds its tables with `layouts`, and puts `vendors`' words in plain ones.
`routing` decides what can be loaded, and `assembly` makes the raw tables' rows. `notes` gathers what is left out
and what a file does not say, which `advice` asks for at once.
"""
