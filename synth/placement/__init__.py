"""Galton's own placer, which chooses a site for each cell that nextpnr has packed."""

#: What a build's report calls this placer.
NAME = "galton"
#: Raise it with any change that moves a cell. It makes the recorded builds stale.
VERSION = 1
