"""The analysis commands: which library function each one calls, with which flags."""

from . import hofstadter, networks, topology

ANALYSES = (*networks.COMMANDS, *hofstadter.COMMANDS, *topology.COMMANDS)
