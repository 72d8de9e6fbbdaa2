// A quarter of a pin in a lug, in mm, with 0.05 of clearance all round. Mesh it with: gmsh -3 pin.geo
SetFactory("OpenCASCADE");
Box(1) = {0, -40, 0, 25, 40, 8};
Cylinder(2) = {0, 0, 0, 0, 0, 8, 25, Pi / 2};
Cylinder(3) = {0, 0, 0, 0, 0, 8, 12};
Rotate{{0, 0, 1}, {0, 0, 0}, Pi} { Volume{3}; }  // its seam is then outside the quarter
BooleanUnion(4) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
BooleanDifference(5) = { Volume{4}; Delete; }{ Volume{3}; Delete; };
Cylinder(6) = {0, 0, 0, 0, 0, 14, 11.95, Pi};
Rotate{{0, 0, 1}, {0, 0, 0}, -Pi / 2} { Volume{6}; }

Physical Volume("lug") = {5};
Physical Volume("pin") = {6};
Physical Surface("weld") = Surface In BoundingBox{-1, -41, -1, 26, -39, 9};
end() = Surface In BoundingBox{-1, -13, 13, 13, 13, 15};
Physical Surface("end") = end();
shank() = Abs(Boundary{ Volume{6}; });
bore() = Surface In BoundingBox{-1, -13, -1, 13, 13, 9};
bore() -= shank();
shank() -= end();
shank() -= Surface In BoundingBox{-1, -13, -1, 13, 13, 1};
shank() -= Surface In BoundingBox{-1, -13, -1, 1, 13, 15};
Physical Surface("bore") = bore();
Physical Surface("shank") = shank();

Mesh.MeshSizeMax = 5.5;
Mesh.MeshSizeFromCurvature = 20;
Mesh.ElementOrder = 2;
