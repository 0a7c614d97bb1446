// A pile half-way through a strip, which is so long that its ends change the flow by under 1e-13.
Point(1) = {-10, 0, 0}; Point(2) = {0, 0, 0}; Point(3) = {10, 0, 0};
Point(4) = {10, -1, 0}; Point(5) = {-10, -1, 0}; Point(6) = {0, -0.5, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 1};
Line(6) = {2, 6};
Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Curve{6} In Surface{1};
Physical Surface("sand") = {1};
Physical Curve("upstream") = {1}; Physical Curve("downstream") = {2}; Physical Curve("pile") = {6};
Mesh.MeshSizeMax = 0.6;
