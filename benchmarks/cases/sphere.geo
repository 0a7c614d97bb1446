// The section of the unit sphere.
Point(1) = {0, 0, 0}; Point(2) = {0, -1, 0}; Point(3) = {1, 0, 0}; Point(4) = {0, 1, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 2};
Curve Loop(1) = {1:3}; Plane Surface(1) = {1};
Physical Surface("ball") = {1}; Physical Curve("surface") = {1, 2};
Mesh.MeshSizeMax = 0.4;
