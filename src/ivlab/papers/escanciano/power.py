"""The simulation of Tables 1-5 again, on a finer grid of endogeneity."""

from ivlab.papers.escanciano.estimates import SIMULATION as SIMULATION
