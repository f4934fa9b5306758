"""The parts of method `condensed`: a dense programme in the actuators' amplitudes alone.

A schedule has a row a step and a column an actuator, and every rank holds all of it. Flat, it is
the programme's unknown.
"""
