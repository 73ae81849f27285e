"""What keeps a fit from doing harm: preconditioning, and primary protection."""

from demultiple.moved import forwarding

__getattr__ = forwarding(__name__)
