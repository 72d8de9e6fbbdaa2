// A lifting lug, in mm. Mesh it with: gmsh -3 lug.geo
SetFactory("OpenCASCADE");
Box(1) = {-25, 0, 0, 50, 40, 10};
Cylinder(2) = {0, 40, 0, 0, 0, 10, 25};
Cylinder(3) = {0, 40, 0, 0, 0, 10, 12};
BooleanUnion(4) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
BooleanDifference(5) = { Volume{4}; Delete; }{ Volume{3}; Delete; };

Physical Volume("steel") = {5};
Physical Surface("weld") = Surface In BoundingBox{-26, -1, -1, 26, 1, 11};
Physical Surface("bore") = Surface In BoundingBox{-13, 27, -1, 13, 53, 11};

Mesh.MeshSizeMax = 5;
Mesh.MeshSizeFromCurvature = 24;
Mesh.ElementOrder = 2;
