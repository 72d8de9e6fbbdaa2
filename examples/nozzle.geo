// Half of a sphere with a radius of 500 and a wall of 20, and a pipe with 50 and 15 on top.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 520};
Disk(2) = {0, 0, 0, 500};
Rectangle(3) = {50, 0, 0, 600, 900};
Rectangle(4) = {50, 400, 0, 15, 400};
BooleanUnion(5) = { Surface{1}; Delete; }{ Surface{4}; Delete; };
BooleanDifference(6) = { Surface{5}; Delete; }{ Surface{2}; Delete; };
BooleanIntersection(7) = { Surface{6}; Delete; }{ Surface{3}; Delete; };

Physical Surface("steel") = {7};
Physical Curve("equator") = Curve In BoundingBox{0, -1, -1, 600, 1, 1};
Physical Curve("flange") = Curve In BoundingBox{0, 799, -1, 600, 801, 1};
Physical Curve("inside") = {
  Curve In BoundingBox{49, 0, -1, 51, 801, 1}, Curve In BoundingBox{49, -1, -1, 501, 501, 1}
};
Mesh.MeshSizeMax = 5;
