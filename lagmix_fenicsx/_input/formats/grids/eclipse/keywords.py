"""What each keyword of a deck means for a steady flow of one phase.

A keyword that is not named here is refused, since it may change the flow. The exception is the
section RUNSPEC, which holds options and the sizes of tables.
"""

import re

PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
MULTIPLIERS = ("MULTX", "MULTY", "MULTZ")
# A cell is inactive if any of these is zero, as it then has no pore volume.
PORE_FACTORS = ("ACTNUM", "NTG", "PORO", "MULTPV", "PORV")
# These have their own numbers of values, which no BOX changes.
WHOLE_GEOMETRY = ("DXV", "DYV", "DZV", "COORD", "ZCORN", "DEPTHZ")
GEOMETRY = ("DX", "DY", "DZ", "TOPS", *WHOLE_GEOMETRY)
ARRAYS = (*PERMEABILITIES, *MULTIPLIERS, *PORE_FACTORS, *GEOMETRY)
DEFAULT_TO_ONE = (*MULTIPLIERS, "ACTNUM", "NTG", "MULTPV")

OPERATIONS = ("EQUALS", "MULTIPLY", "ADD", "COPY")
UNIT_SYSTEMS = ("METRIC", "FIELD", "LAB")
GRID_SECTIONS = ("RUNSPEC", "GRID", "EDIT")
LATER_SECTIONS = ("PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")

# All up to ENDSKIP is passed over. As in OPM Flow, what follows SKIP300 is read.
SKIPS = ("SKIP", "SKIP100")

# Keywords with no effect on the flow: without data, with several records, and with one record.
HARMLESS_FLAGS = (
    *("ECHO", "NOECHO", "INIT", "NOGGF", "NONNC", "NEWTRAN", "OLDTRAN", "NOWARN", "WARN"),
    *("OIL", "WATER", "GAS", "DISGAS", "VAPOIL", "UNIFOUT", "UNIFIN", "FMTOUT", "FMTIN"),
    *("ENDSKIP", "SKIP300", "RPTISOL", "DUMPFLUX"),
)
HARMLESS_LISTS = ("FAULTS", "THPRESFT")
# Names that end in NUM give numbers to regions, but AQUNUM replaces cells by an aquifer.
HARMLESS = re.compile(
    r"(?!AQUNUM)\w+NUM|FIP\w*|\w+DIMS|S[WGO]\w*|PRESSURE|MAP\w+|GRIDUNIT|GRIDFILE|GDORIENT"
    r"|COORDSYS|RPT\w+|START|NSTACK|MESSAGES|FILEUNIT|THC\w+|HEATCR\w*|SPECROCK|DISPERC"
    # These describe the rock's mechanics and heat, diffusion, capillarity, and what is printed.
    r"|RHO|BIOTCOEF|POELCOEF|PRATIO|YMODULE|SMODULUS|LAME|CSTRESS|THELCOEF|THERMEXR|ROCKFRAC|ROCKV"
    r"|DIFFM?[XYZ]-?|IONROCK|PLYRMDEN|JFUNC|PERMJFUN|DEBUG|MESSAGE|FORMFEED|EXTRAPMS|PARAOPTS"
)
# The later sections are not read, but are searched for what changes or drives the flow.
CHANGES_THE_FLOW_LATER = re.compile(r"MULT[XYZ]-?|MULTFLT|MULTREGT|ROCKTABH?|THPRES|PERMFACT")
DRIVES_THE_FLOW = ("WELSPECS", "COMPDAT", "AQUANCON", "BCPROP", "SOURCE")
# The options of RUNSPEC that do change the flow, with their effect.
CHANGES_THE_MODEL = {
    "RADIAL": "makes the grid cylindrical",
    "SPIDER": "makes the grid cylindrical",
    "DUALPORO": "gives each cell a fracture and a matrix",
    "DUALPERM": "gives each cell a fracture and a matrix",
}
# These end the data of an unknown keyword of RUNSPEC, wherever they stand in a line.
NEVER_SKIPPED = (
    *(*ARRAYS, *OPERATIONS, *GRID_SECTIONS, *LATER_SECTIONS, *CHANGES_THE_MODEL),
    *("DIMENS", "SPECGRID", "NUMRES", "INCLUDE", "BOX"),
)
