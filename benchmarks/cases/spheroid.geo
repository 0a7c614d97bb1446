// A disc of radius 1 inside the confocal oblate spheroid of the semi-axes 1.25 and 0.75.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1.25, 0, 0};
Point(4) = {0, 0.75, 0}; Point(5) = {0, -0.75, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 1}; Line(4) = {1, 5};
Ellipse(5) = {3, 1, 2, 4}; Ellipse(6) = {5, 1, 2, 3};
Curve Loop(1) = {1, 2, 5, 3};   Plane Surface(1) = {1};
Curve Loop(2) = {4, 6, -2, -1}; Plane Surface(2) = {2};
Physical Surface("medium") = {1, 2}; Physical Curve("disc") = {1}; Physical Curve("shell") = {5, 6};
Mesh.MeshSizeMax = 0.3;
