"""What keeps a fit from doing harm: steadying its input, and holding back its output."""

from demultiple.moved import forwarding

__getattr__ = forwarding(__name__)
