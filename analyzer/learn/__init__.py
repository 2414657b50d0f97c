"""Drafting a declaration from captures of a game that has none.

    captures → traffic → framing → compression → checksum → sorting → layout → source → verification

A format that names its own messages skips from the traffic to `named`, and lines of text to `lines`.
"""
