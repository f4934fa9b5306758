"""Write the samples in this folder with Gmsh (`pip install gmsh`). The tests do not need it.

Each is two unit cubes or squares side by side, `alu` (1) and `steel` (2), in their skin `air` (3).
"""

import os
from pathlib import Path

import gmsh

TYPES = {
    "triangle": (2, {}),
    "triangle6": (2, {"ElementOrder": 2}),
    "quad": (2, {"RecombineAll": 1}),
    "quad8": (2, {"RecombineAll": 1, "ElementOrder": 2, "SecondOrderIncomplete": 1}),
    "quad9": (2, {"RecombineAll": 1, "ElementOrder": 2}),
    "tetra": (3, {}),
    "tetra10": (3, {"ElementOrder": 2}),
    "hexahedron": (3, {"RecombineAll": 1}),
    "hexahedron20": (3, {"RecombineAll": 1, "ElementOrder": 2, "SecondOrderIncomplete": 1}),
    "hexahedron27": (3, {"RecombineAll": 1, "ElementOrder": 2}),
}


def save(name, cell_type="tetra", *, groups=None, air=3, mixed=False, stray=False, **options):
    dimension, settings = TYPES[cell_type]
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    model, shapes = gmsh.model, gmsh.model.occ
    for x in (0, 1):
        if dimension == 3:
            shapes.addBox(x, 0, 0, 1, 1, 1)
        else:
            shapes.addRectangle(x, 0, 0, 1, 1)
    shapes.removeAllDuplicates()
    point = shapes.addPoint(5, 5, 5) if stray else None
    shapes.synchronize()
    skin = [abs(tag) for _, tag in model.getBoundary(model.getEntities(dimension))]
    model.addPhysicalGroup(dimension - 1, skin, air, "air")
    for number, label, parts in groups or [(1, "alu", [1]), (2, "steel", [2])]:
        model.addPhysicalGroup(dimension, parts, number, label)
    if stray:
        model.addPhysicalGroup(0, [point], 9, "point")
    for _, curve in model.getEntities(1):
        model.mesh.setTransfiniteCurve(curve, 2)
    for _, surface in model.getEntities(2):
        model.mesh.setTransfiniteSurface(surface)
    for _, volume in model.getEntities(3):
        model.mesh.setTransfiniteVolume(volume)
    if mixed:
        model.mesh.setRecombine(2, 2)
    for option, value in (settings | options).items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    model.mesh.generate(dimension)
    gmsh.write(name)
    gmsh.finalize()


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    for cell_type in TYPES:
        save(f"{cell_type}.msh", cell_type, MshFileVersion=2.2)
        save(f"{cell_type}.inp", cell_type, SaveGroupsOfNodes=1)
    overlap = [(1, "alu", [1]), (2, "steel", [2]), (5, "all", [1, 2])]
    for version in (2.2, 4.1):
        save(f"{version}_binary.msh", "tetra10", MshFileVersion=version, Binary=1)
        save(f"{version}_mixed.msh", "triangle6", MshFileVersion=version, mixed=True)
        save(f"{version}_overlap.msh", MshFileVersion=version, groups=overlap)
        save(f"{version}_saveall.msh", MshFileVersion=version, SaveAll=1)
    save("4.1_parametric.msh", "triangle6", SaveParametric=1)
    save("4.1_stray.msh", stray=True)
    save("4.0.msh", "triangle", MshFileVersion=4.0)
    save("sametag.msh", MshFileVersion=2.2, air=1)
    save("partial.msh", MshFileVersion=2.2, groups=[(1, "alu", [1])])
    save("cubic.msh", "triangle", MshFileVersion=2.2, ElementOrder=3)
