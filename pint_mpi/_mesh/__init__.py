"""From a mesh file to a checked body with groups, and finite element matrices on it.

A reader gives a `Listing`, which says what the file says. `building` checks it and makes a `Body`,
whose elements and facets come in sets, `Cells`, that integrate. Nothing here is collective.
"""

from .body import Body, Group
from .cells import Cells
from .quadrature import Coefficient, Quadrature
from .reading import read_body
from .regions import region_integrals

__all__ = ["Body", "Cells", "Coefficient", "Group", "Quadrature", "read_body", "region_integrals"]
