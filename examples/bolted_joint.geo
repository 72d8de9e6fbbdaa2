// An M12 bolt with its head and nut, and two plates 12 thick. The three parts share no nodes.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -20, 0, 6, 20};
Rectangle(2) = {0, 0, 0, 6, 20};
Rectangle(3) = {6, 12, 0, 3, 8};
Rectangle(4) = {6, -20, 0, 3, 8};
Point(101) = {6.2, 12, 0};  // where the plates begin to bear
Point(102) = {6.2, -12, 0};
BooleanFragments{ Surface{1:4}; Point{101, 102}; Delete; }{}
Rectangle(5) = {6.2, 0, 0, 23.8, 12};
Rectangle(6) = {6.2, -12, 0, 23.8, 12};
MeshSize{ Point In BoundingBox{6.1, -12.1, -1, 9.1, 12.1, 1} } = 0.7;

Physical Surface("bolt") = {1:4};
Physical Surface("cover") = {5};
Physical Surface("flange") = {6};
