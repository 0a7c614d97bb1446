"""The input files of Abaqus and CalculiX.

meshio knows no heat or pore-pressure element, misplaces sets, and ignores parts and instances.
"""
