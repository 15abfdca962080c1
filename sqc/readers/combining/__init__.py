"""Layouts in which an item or lot is made of several rows, which may stand in several files.

Each row of such a file is checked by itself and becomes an `Entry`. The layout's `Combiner` turns entries
into items or lots. Since it is given the entries of earlier files too, the result does not depend on how the
rows were divided among files, or on the order in which those arrived.
"""
