"""Any figure as a PDF for one column of a journal. All lengths here are in points.

`grey.py` restyles the figure's spec, `layout.py` lays it out again, and `pdf.py` fits it to the page and writes it.
A figure needs no code here. Where the general rules do not suit one of its views, that view says under the key
`IN_COLUMN` what is to change.
"""
