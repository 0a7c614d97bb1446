// A concrete floor that passes through the inner insulation of a masonry wall, in metres.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -1.1, 0, 0.2, 1};    Rectangle(2) = {0, 0.1, 0, 0.2, 1};
Rectangle(3) = {0, -0.1, 0, 1.3, 0.2};
Rectangle(4) = {0.2, -1.1, 0, 0.1, 1};  Rectangle(5) = {0.2, 0.1, 0, 0.1, 1};
BooleanFragments{Surface{:}; Delete;}{}

Physical Surface("masonry") = {1, 2};
Physical Surface("concrete") = {3};
Physical Surface("insulation") = {4, 5};
e = 1e-4;
Physical Curve("outside") = Curve In BoundingBox{-e, -2, -e, e, 2, e};
Physical Curve("inside") = {
  Curve In BoundingBox{0.3 - e, 0.1 - e, -e, 2, 2, e},
  Curve In BoundingBox{0.3 - e, -2, -e, 2, -0.1 + e, e}
};
Mesh.MeshSizeMax = 0.15;
