"""The classes that methods derive from, and what a method knows of the whole survey."""

from demultiple.moved import forwarding

__getattr__ = forwarding(__name__)
