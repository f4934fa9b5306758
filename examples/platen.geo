// A press platen, in millimetres: an aluminium block with three cartridge heaters, under a steel
// plate. This makes platen.msh:  gmsh -3 platen.geo
SetFactory("OpenCASCADE");
Box(1) = {-80, -40, 0, 160, 80, 20};
Box(2) = {-80, -40, 20, 160, 80, 5};
Cylinder(3) = {-55, -40, 10, 0, 80, 0, 5};
Cylinder(4) = {0, -40, 10, 0, 80, 0, 5};
Cylinder(5) = {55, -40, 10, 0, 80, 0, 5};

// Parts that touch must share their nodes, or no heat passes between them.
BooleanFragments{ Volume{:}; Delete; }{}

// Gmsh saves only what is in a physical group, so every volume needs one.
block() = Volume{:};
block() -= {2, 3, 4, 5};
Physical Volume("block") = {block()};
Physical Volume("plate") = {2};
Physical Volume("left") = {3};
Physical Volume("middle") = {4};
Physical Volume("right") = {5};
Physical Surface("face") = Surface In BoundingBox{-81, -41, 24, 81, 41, 26};
Physical Surface("base") = Surface In BoundingBox{-81, -41, -1, 81, 41, 1};

Mesh.MeshSizeMax = 12;
Mesh.MeshSizeFromCurvature = 6;
