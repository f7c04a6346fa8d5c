"""Subasic's family of genetic algorithms, on DEAP."""
