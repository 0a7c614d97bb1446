"""The torsion constant of the IPE 200 beam in sectionproperties, on one mesh.

It has no estimate of its error, so the mesh is chosen beforehand.

Usage: peer_sectionproperties.py POINTS_ON_A_FILLET LARGEST_AREA
"""

import json
import sys

from sectionproperties.analysis import Section
from sectionproperties.pre.library import i_section

points, area = int(sys.argv[1]), float(sys.argv[2])
geometry = i_section(d=200, b=100, t_f=8.5, t_w=5.6, r=12, n_r=points)
section = Section(geometry.create_mesh(mesh_sizes=area))
section.calculate_geometric_properties()
section.calculate_warping_properties()
print(json.dumps([float(section.get_j())]))
